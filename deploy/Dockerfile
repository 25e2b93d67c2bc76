FROM python:3.12-slim-bookworm

WORKDIR /src
COPY scripts/system-packages scripts/
RUN scripts/system-packages python3 build graphics && rm -rf /var/lib/apt/lists/*

# For a GPU, build with --build-arg TORCH_INDEX=https://pypi.org/simple
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
COPY requirements.txt .
RUN pip install --no-cache-dir --extra-index-url "$TORCH_INDEX" -r requirements.txt
COPY . .
RUN pip install --no-cache-dir --no-deps . \
    && useradd --system --create-home --home-dir /data thriftyweb

USER thriftyweb
WORKDIR /data
ENV THRIFTY_HOME=/data THRIFTY_LOG_FORMAT=json
VOLUME /data
EXPOSE 8000
ENTRYPOINT ["thriftyweb"]
CMD ["up", "--host", "0.0.0.0"]
