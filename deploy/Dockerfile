# From the project's root: docker build -f deploy/Dockerfile -t ionrepo .
FROM python:3.12-slim
COPY . /source
RUN pip install --no-cache-dir "/source[web,spectra]" \
    && rm -r /source \
    && useradd --system --create-home --home-dir /data ionrepo
USER ionrepo
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/health')"]
ENTRYPOINT ["ionrepo"]
CMD ["serve", "--host", "0.0.0.0", "--port", "8000"]
