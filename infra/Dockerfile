# One image for the command, the Dask scheduler and its workers. From the project's root:
#   docker build --file infra/Dockerfile --tag seedbeam:0.1.0 .

# The full image has the C compiler that the kernels need.
FROM python:3.11-bookworm AS build
COPY . /source
RUN python -m venv /opt/seedbeam && /opt/seedbeam/bin/pip install --no-cache-dir "/source[dask]"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/seedbeam /opt/seedbeam
ENV PATH=/opt/seedbeam/bin:$PATH
RUN useradd --no-log-init --create-home --uid 10001 seedbeam
USER 10001
WORKDIR /home/seedbeam
ENTRYPOINT ["seedbeam"]
