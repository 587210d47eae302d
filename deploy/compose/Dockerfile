FROM python:3.12-slim AS controller
COPY . /source
RUN pip install --no-cache-dir -c /source/constraints.txt /source \
    && useradd --system --create-home --home-dir /var/lib/cellward cellward
USER cellward
ENTRYPOINT ["cellward"]

FROM controller AS twin
USER root
RUN pip install --no-cache-dir -c /source/constraints.txt "/source[twin]"
USER cellward
ENTRYPOINT ["cellward-twin"]
