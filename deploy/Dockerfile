# This project's tests read this file, but do not build it. From the top of the checkout:
#   docker build -f deploy/Dockerfile --build-arg FXAGG_COMMIT=$(git rev-parse HEAD) -t fxagg .

FROM python:3.11-bookworm AS build
COPY . /source
WORKDIR /source
# The source comes without .git, so the build is told its commit in this variable.
ARG FXAGG_COMMIT
RUN python -m venv /opt/fxagg \
    && FXAGG_COMMIT="$FXAGG_COMMIT" /opt/fxagg/bin/pip install --no-cache-dir \
        -c requirements.lock ".[cluster,history]"

FROM python:3.11-slim-bookworm
RUN useradd --system --uid 10001 --user-group fxagg \
    && install -d -o fxagg -g fxagg -m 0700 /var/lib/fxagg
COPY --from=build /opt/fxagg /opt/fxagg
# A config of the first release names the last two.
ENV PATH=/opt/fxagg/bin:$PATH STATE_DIRECTORY=/var/lib/fxagg CREDENTIALS_DIRECTORY=/run/secrets
USER 10001
VOLUME /var/lib/fxagg
EXPOSE 9870 9871 9872
# For the usual HTTP port, without TLS.
HEALTHCHECK --interval=15s --timeout=5s \
    CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:9871/healthz')"]
# Unless one is named, Docker takes any signal from `docker kill` for a stop, even the HUP of a
# reload, and no longer restarts the container.
STOPSIGNAL SIGTERM
ENTRYPOINT ["fxagg"]
CMD ["run", "/etc/fxagg/fxagg.toml"]
