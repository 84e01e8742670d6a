# Python has pre-shared TLS keys from 3.13 on.
ARG BASE=python:3.13-slim

FROM $BASE AS build
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
COPY . /source
# The C kernels are optional to pip, but an image without them would be slow in silence.
RUN python -m venv /opt/winnow \
    && /opt/winnow/bin/pip install --no-cache-dir /source \
    && /opt/winnow/bin/winnow --version | grep "native C"

FROM $BASE
COPY --from=build /opt/winnow /opt/winnow
ENV PATH=/opt/winnow/bin:$PATH
WORKDIR /data
# A new volume takes its owner and mode from the folder that it is mounted on.
RUN useradd --uid 10001 --user-group --no-create-home winnow \
    && install -d -o winnow -g winnow -m 700 \
        . alice-state bob-state alice-input bob-input certs handover
USER 10001
CMD ["winnow", "demo"]
