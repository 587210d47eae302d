# The image of the Home Assistant app; see config.yaml. For plain Docker, use deploy/compose.
FROM python:3.12-slim
COPY . /source
RUN pip install --no-cache-dir -c /source/constraints.txt /source && rm -r /source
ARG BUILD_VERSION
ARG BUILD_ARCH
LABEL io.hass.type="addon" io.hass.version="${BUILD_VERSION}" io.hass.arch="${BUILD_ARCH}"
CMD ["python", "-m", "controller.app.home_assistant", \
     "--supervisor=http://supervisor", "--data=/data", "--config=/config/site.toml", \
     "--host=0.0.0.0", "--port=8099", "--ingress-from=172.30.32.2"]
