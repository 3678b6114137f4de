"""What an option means when it is given twice. Left to itself, click drops the first value."""

import click

from grayalp._errors import UsageError


class Command(click.Command):
    """A command that never drops the value of an option in silence."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        single = [p for p in self.params if isinstance(p, click.Option) and not p.multiple]
        typed = self._every_value(args)
        rest = super().parse_args(ctx, args)
        for option in single:
            values, name = typed.get(str(option.name), ()), option.opts[0]
            if len(set(values)) < 2:
                continue
            if option.metavar == "COLUMN":
                raise UsageError(
                    f"{name} takes one column, and was given {values[0]!r} and "
                    f"{next(value for value in values if value != values[0])!r}. Give it once. "
                    "To use several columns together, join them into one with --define."
                )
            last = repr(values[-1])
            if option.is_flag:
                last = name if values[-1] else option.secondary_opts[0]
            click.echo(f"{name} is given with different values. The last is used: {last}", err=True)
        return rest

    def _every_value(self, args: list[str]) -> dict[str, tuple[str | bool, ...]]:
        """Parse the arguments as if every option could be repeated."""
        twins: list[click.Parameter] = [
            click.Option(
                ["/".join([option.opts[0], *option.secondary_opts]), str(option.name)],
                is_flag=option.is_flag or None,
                multiple=True,
                default=(),
            )
            for option in self.params
            if isinstance(option, click.Option)
        ]
        lenient = {"ignore_unknown_options": True, "allow_extra_args": True}
        twin = click.Command(None, lenient, params=twins, add_help_option=False)
        found = twin.make_context(None, list(args), resilient_parsing=True).params
        return {name: values or () for name, values in found.items()}
