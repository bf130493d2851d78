FROM python:3.11-slim

WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY app app
COPY engine engine
COPY migrations migrations
RUN pip install --no-cache-dir --constraint constraints.txt . \
    && useradd --create-home tempervol \
    && install --directory --owner tempervol /data

# /data holds the compiled kernels, and the SQLite file if no other database is named.
USER tempervol
WORKDIR /data
VOLUME /data
ENV NUMBA_CACHE_DIR=/data/kernels TEMPERVOL_HOST=0.0.0.0
EXPOSE 8000
CMD ["tempervol", "serve"]
