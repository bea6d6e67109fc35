# From the repository's root: docker build -f deploy/Dockerfile -t daylimb .
FROM python:3.13-slim

COPY deploy/requirements.txt /tmp/requirements.txt
RUN pip install --no-cache-dir --only-binary :all: --requirement /tmp/requirements.txt
COPY . /tmp/daylimb
RUN pip install --no-cache-dir --no-deps /tmp/daylimb \
    && rm -r /tmp/daylimb /tmp/requirements.txt \
    && useradd --create-home --uid 1000 daylimb \
    && install --directory --owner daylimb /data

# By number, so that Kubernetes can tell that it is not root.
USER 1000
WORKDIR /data
EXPOSE 8350
ENTRYPOINT ["daylimb"]
CMD ["--help"]
