FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY migrations migrations
RUN python -m venv /opt/isdc && /opt/isdc/bin/pip install --no-cache-dir -c constraints.txt '.[gateway]'

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home isdc && install -d -o isdc -m 700 /data
COPY --from=build /opt/isdc /opt/isdc
ENV PATH=/opt/isdc/bin:$PATH ISDC_DATA_DIR=/data PYTHONUNBUFFERED=1
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000 5020 2404
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
  CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz', timeout=8)"]
CMD ["isdc", "serve", "--host", "0.0.0.0"]
