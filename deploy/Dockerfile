# Not built or run by this project's tests. From the top of the checkout:
#   docker build -f deploy/Dockerfile -t fxagg .

FROM python:3.11-bookworm AS build
COPY . /source
RUN python -m venv /opt/fxagg && /opt/fxagg/bin/pip install --no-cache-dir "/source[cluster]"

FROM python:3.11-slim-bookworm
RUN useradd --system --uid 10001 --user-group fxagg \
    && install -d -o fxagg -g fxagg -m 0750 /var/lib/fxagg
COPY --from=build /opt/fxagg /opt/fxagg
ENV PATH=/opt/fxagg/bin:$PATH STATE_DIRECTORY=/var/lib/fxagg CREDENTIALS_DIRECTORY=/run/secrets
USER 10001
VOLUME /var/lib/fxagg
EXPOSE 9870 9871 9872
# For the usual HTTP port, without TLS.
HEALTHCHECK --interval=15s --timeout=5s \
    CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:9871/healthz')"]
ENTRYPOINT ["fxagg"]
CMD ["run", "/etc/fxagg/fxagg.toml"]
