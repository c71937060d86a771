# Deployments for a process work pool whose workers have Crossdock installed:
#     prefect work-pool create --type process crossdock
#     prefect deploy --all --prefect-file deployments/prefect.yaml
# Workers take their settings, passwords included, from their own environment, and from the
# crossdock.toml in the folder that they were started in.
name: crossdock
prefect-version: 3.9.8

# The flows are installed, so there is no code to fetch. Without a step of its own, Prefect would
# add one that enters the folder this file was deployed from.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "."

deployments:
  - name: nightly
    entrypoint: crossdock_flows.plan.nightly
    work_pool:
      name: crossdock
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC

  - name: on-change
    entrypoint: crossdock_flows.plan.on_change
    work_pool:
      name: crossdock
    triggers:
      - type: event
        expect: [crossdock.inputs.changed]
        within: 10  # seconds; the flow outwaits exactly this long for the rest of a burst
