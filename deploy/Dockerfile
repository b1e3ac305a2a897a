# From the project's folder: docker build -f deploy/Dockerfile -t tagbridge .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY bridge bridge
COPY adapters adapters
COPY mappings mappings
RUN python -m venv /opt/tagbridge && /opt/tagbridge/bin/pip install --no-cache-dir .

FROM python:3.12-slim
RUN useradd --uid 10001 --user-group --groups dialout --no-create-home --shell /usr/sbin/nologin tagbridge \
    && install -d -o tagbridge -g tagbridge -m 0700 /var/lib/tagbridge
COPY --from=build /opt/tagbridge /opt/tagbridge
ENV PATH=/opt/tagbridge/bin:$PATH
USER tagbridge
VOLUME /var/lib/tagbridge
EXPOSE 4840 5020 8080
ENTRYPOINT ["tagbridge"]
CMD ["run", "/etc/tagbridge/site.yaml"]
