# docker build -t loa-tf .
# docker run --rm -v "$PWD:/work" --user "$(id -u):$(id -g)" loa-tf reproduce table1 --download
# Any Debian 12 image serves as BASE; constraints.txt is pinned for its Python 3.11.
ARG BASE=docker.io/library/debian:12-slim

FROM ${BASE} AS python
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates python3 \
    && rm -rf /var/lib/apt/lists/*

FROM python AS build
RUN apt-get update \
    && apt-get install --yes --no-install-recommends gcc libc6-dev python3-dev python3-venv \
    && python3 -m venv /opt/loa-tf
ENV PATH=/opt/loa-tf/bin:$PATH PIP_NO_CACHE_DIR=1
COPY constraints.txt /source/
RUN pip install --no-deps --requirement /source/constraints.txt
COPY . /source
# The fused kernel is optional for pip, but an image without it must not build.
RUN pip install --no-index --no-build-isolation "/source[all]" \
    && python -I -c "import loa_tf.priors.fused._kernel"

FROM python
COPY --from=build /opt/loa-tf /opt/loa-tf
RUN useradd --uid 1000 --home-dir /tmp loa && install -d -m 777 /work /work/results /work/runs
# The home is /tmp, so that any --user works. What --download fetches stays in the mounted folder.
ENV PATH=/opt/loa-tf/bin:$PATH HOME=/tmp MPLCONFIGDIR=/tmp/matplotlib XDG_CACHE_HOME=/work/.cache
USER 1000
WORKDIR /work
CMD ["reproduce", "--help"]
