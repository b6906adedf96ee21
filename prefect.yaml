# Deploys both flows to your own work pool; docs/prefect.md has the commands.
# Workers need dynprov installed, and the warehouse at the path in DYNPROV_WAREHOUSE.
name: dynprov

# The flows come from the installed package, so there is nothing to fetch.
pull: []

deployments:
  - name: dynprov
    entrypoint: dynprov.flows.backfill:backfill
    parameters: &parameters
      warehouse: "{{ $DYNPROV_WAREHOUSE }}"
    work_pool: &work_pool
      name: "{{ $DYNPROV_WORK_POOL }}"
    concurrency_limit: 1

  - name: dynprov
    entrypoint: dynprov.flows.update:update
    parameters: *parameters
    work_pool: *work_pool
    concurrency_limit: 1
    schedules:
      # Filings come out 45 days after a quarter ends, and are rebuilt monthly with amendments.
      - cron: "0 6 16,23 * *"
        timezone: America/New_York
