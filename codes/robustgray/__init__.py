"""Error-correcting Gray codes, after Lolck and Pagh's "Shannon meets Gray".

Consecutive integers get words that differ in one bit, and a noisy word decodes to an integer near
the one that was sent.

>>> code = gray_code(10**6)
>>> code.decode(code.encode([0, 7, 999_999])).tolist()
[0, 7, 999999]
"""

from robustgray._baselines import binary_code, reflected_code
from robustgray._bounds import general_tail_bound, linear_tail_bound
from robustgray._build import from_definition, gray_code
from robustgray._distance import Distance
from robustgray._expander import ExpanderCode
from robustgray._gray import GrayCode
from robustgray._inner import InnerCode, LinearCode
from robustgray._outer import ComplementCode, ConstantDistanceCode, ThreeCopyCode, count_codewords
from robustgray._polar import PolarCode

__all__ = [
    "ComplementCode",
    "ConstantDistanceCode",
    "Distance",
    "ExpanderCode",
    "GrayCode",
    "InnerCode",
    "LinearCode",
    "PolarCode",
    "ThreeCopyCode",
    "binary_code",
    "count_codewords",
    "from_definition",
    "general_tail_bound",
    "gray_code",
    "linear_tail_bound",
    "reflected_code",
]
