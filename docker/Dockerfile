# docs/install.md says how to build and run it.

# Any x86_64 image with apt whose python3 is 3.12 or newer.
ARG BASE=debian:13-slim
FROM ${BASE}

WORKDIR /opt/dolfinx_pwdg

# The set-up needs only these files, so that a change to any other leaves this layer cached.
COPY pyproject.toml ./
COPY scripts/setup.sh scripts/
COPY dolfinx_pwdg/tools/compat.py dolfinx_pwdg/tools/
RUN apt-get update -qq \
    && apt-get install -y -qq --no-install-recommends make \
    && touch README.md dolfinx_pwdg/__init__.py \
    && PIP_NO_CACHE_DIR=1 scripts/setup.sh --extra test \
    && rm -rf /var/lib/apt/lists/*

# The package is installed in place of the set-up's link. The sources stay, for demos and tests.
COPY . .
RUN .venv/bin/python -m pip install --quiet --no-cache-dir --no-deps . \
    && rm -rf build ./*.egg-info \
    && install -m 755 docker/entry.sh /usr/local/bin/dolfinx-pwdg-entry

# Compile now, or every container would. numba and Matplotlib use only a cache they can write to.
ENV NUMBA_CACHE_DIR=/var/cache/numba MPLCONFIGDIR=/var/cache/matplotlib
RUN useradd --no-create-home pwdg \
    && .venv/bin/python scripts/warm_cache.py \
    && chmod -R a+rwX "$NUMBA_CACHE_DIR" "$MPLCONFIGDIR" \
    && chmod -R a+rX $(ls -A | grep -vx .venv) \
    && install -d -m 1777 /results \
    && ln -s /results results

# Other caches go to /tmp, which any user given by --user can write to.
ENV PATH=/opt/dolfinx_pwdg/.venv/bin:$PATH \
    HOME=/tmp \
    PYTEST_ADDOPTS="-o cache_dir=/tmp/pytest_cache"
USER pwdg
ENTRYPOINT ["dolfinx-pwdg-entry"]
CMD ["mpirun", "-n", "2", "python", "demos/scattering.py", "--output", "/results"]
