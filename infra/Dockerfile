# The server and the workers. From the top of the checkout: docker build --file infra/Dockerfile --tag pvsentry .
FROM python:3.11.13-slim-bookworm AS base

FROM base AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY pvsentry pvsentry
RUN python -m venv /opt/pvsentry && /opt/pvsentry/bin/pip install --constraint constraints.txt .

FROM base
RUN useradd --uid 10001 --no-create-home --home-dir /tmp --shell /usr/sbin/nologin pvsentry \
    && install --directory --owner pvsentry --group pvsentry /data
COPY --from=build /opt/pvsentry /opt/pvsentry
# Only /data and /tmp are written to, so the rest may be read-only.
ENV PATH=/opt/pvsentry/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    PVSENTRY_DATA_DIR=/data \
    PVSENTRY_HOST=0.0.0.0 \
    NUMBA_CACHE_DIR=/tmp/numba \
    MPLCONFIGDIR=/tmp/matplotlib
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8080 9464
ENTRYPOINT ["pvsentry"]
CMD ["serve"]
