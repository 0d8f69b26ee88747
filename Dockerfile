FROM python:3.12-slim

# Reports need a font for every script that a customer's or a maker's name may be in.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends fonts-noto-core fonts-noto-cjk \
    && rm -rf /var/lib/apt/lists/*

COPY requirements.lock /src/
RUN pip install --no-cache-dir --no-deps --requirement /src/requirements.lock
COPY pyproject.toml README.md /src/
COPY procedures /src/procedures
COPY instruments /src/instruments
COPY labsys /src/labsys
COPY templates /src/templates
COPY static /src/static
COPY docs /src/docs
RUN pip install --no-cache-dir --no-deps /src \
    && useradd --uid 10001 --create-home labsys \
    && install --directory --owner labsys --mode 700 /data

USER labsys
# Without an address, links and QR codes would carry the container's own host name.
ENV LABSYS_HOME=/data LABSYS_URL=http://127.0.0.1:8000 PYTHONUNBUFFERED=1
VOLUME /data
WORKDIR /data
EXPOSE 8000
CMD ["labsys", "serve", "--host", "0.0.0.0"]
