# Build from the project's root: docker build -f deployments/Dockerfile -t crossdock .
FROM python:3.11-slim

ENV DO_NOT_TRACK=1 PREFECT_SERVER_ANALYTICS_ENABLED=false PYTHONUNBUFFERED=1
# Root installs Prefect, so the planner cannot write where it would put its UI.
ENV PREFECT_UI_STATIC_DIRECTORY=/home/planner/.prefect/ui

COPY . /opt/crossdock
RUN pip install --no-cache-dir --constraint /opt/crossdock/requirements.lock /opt/crossdock \
    && useradd --create-home planner \
    && install --directory --owner planner /home/planner/.prefect /home/planner/.crossdock

# The embedded database, and Prefect's. The UI of `serve` listens on loopback, so to see it run
# with --network host, or use compose.yaml.
VOLUME /home/planner/.crossdock /home/planner/.prefect
USER planner
WORKDIR /home/planner
CMD ["crossdock", "serve"]
