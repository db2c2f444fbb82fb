# Link `node` and one of the two builds of the cores after it.
lightcone_library(simulator
  SOURCES world/client.c world/memory_database.c world/memory_disk.c world/network.c
          world/operator.c world/replica.c world/requests.c world/results.c world/streams.c
          world/timeline.c world/traces.c world/volume.c world/world.c
          check/audit.c check/changes.c check/deliveries.c check/durability.c check/durable_state.c
          check/expiries.c check/following.c check/global_time.c check/holes.c
          check/invariants.c check/log_bound.c check/recovery.c check/revision_order.c
          check/streaming.c
          random/faults.c random/features.c random/importer.c random/plan.c random/run.c random/soak.c
          random/summary.c random/transactions.c random/workload.c
          script/locks.c script/schedules.c script/stage.c
  USES native_front node client_core audit audit_follow audit_forward system)

lightcone_program(kv-sim SOURCES main.c theorems.c USES simulator node cores)
