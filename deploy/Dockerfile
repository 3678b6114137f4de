# A Beam worker with grayalp installed, for Dataflow or for Flink's DOCKER environment.
# This image has not been built or run. From the project's root:
#     docker build -f deploy/Dockerfile -t IMAGE .
# Both versions must be those of the machine that submits the job.
ARG PYTHON=3.11
ARG BEAM=2.78.0
FROM apache/beam_python${PYTHON}_sdk:${BEAM}
ARG BEAM

COPY pyproject.toml README.md /src/
COPY codes /src/codes
COPY pipeline /src/pipeline
RUN pip install --no-cache-dir "apache-beam[aws,gcp]==${BEAM}" /src && rm -r /src
