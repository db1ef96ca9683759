FROM python:3.12.8-slim-bookworm

COPY . /tmp/source
RUN pip install --no-cache-dir --constraint /tmp/source/constraints.txt /tmp/source \
    && rm -r /tmp/source \
    && useradd --uid 10001 --create-home dynostream \
    && install --directory --owner dynostream /records

USER 10001
WORKDIR /home/dynostream
ENV PYTHONUNBUFFERED=1
ENTRYPOINT ["dynostream"]
