FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY migrations migrations
RUN python -m venv /opt/driftrec \
    && /opt/driftrec/bin/pip install --no-cache-dir --constraint constraints.txt ".[dask,parquet]"

FROM python:3.12-slim
RUN groupadd --gid 10001 driftrec && useradd --uid 10001 --gid 10001 --create-home driftrec \
    && install -d -o driftrec -g driftrec /data
COPY --from=build /opt/driftrec /opt/driftrec
# Kernels are compiled for the processor at hand on the first start, and kept in the volume.
ENV PATH=/opt/driftrec/bin:$PATH NUMBA_CACHE_DIR=/data/kernels PYTHONUNBUFFERED=1
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/health/ready')"]
# This address needs a key: pass DRIFTREC_API_KEY or DRIFTREC_ADMIN_KEY.
CMD ["driftrec", "serve", "--host", "0.0.0.0"]
