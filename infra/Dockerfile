# One image for the command, for Dask, and for the Python workers of Beam's portable runners.
# From the project's root:
#   docker build --file infra/Dockerfile --tag seedbeam:0.2.0 .

# The full image has the C compiler that the kernels need.
FROM python:3.11-bookworm AS build
COPY . /source
RUN python -m venv /opt/seedbeam && /opt/seedbeam/bin/pip install --no-cache-dir "/source[dask]" "apache-beam==2.78.0"

# Beam's boot program starts a worker. It has to be of the same release as the library.
FROM apache/beam_python3.11_sdk:2.78.0 AS beam

FROM python:3.11-slim-bookworm
COPY --from=beam /opt/apache/beam/boot /opt/apache/beam/boot
COPY --from=build /opt/seedbeam /opt/seedbeam
ENV PATH=/opt/seedbeam/bin:$PATH
RUN useradd --no-log-init --create-home --uid 10001 seedbeam
USER 10001
WORKDIR /home/seedbeam
# Without this, the boot program would make a virtual environment that lacks seedbeam.
ENV RUN_PYTHON_SDK_IN_DEFAULT_ENVIRONMENT=1
COPY infra/entrypoint /usr/local/bin/entrypoint
ENTRYPOINT ["entrypoint"]
