pkg_check_modules(ZLIB REQUIRED IMPORTED_TARGET zlib)

# One library for each folder. Each may use only those before it.
lightcone_library(audit_input
  SOURCES input/block_cursor.c input/block_reader.c
          input/call_members.c input/call_record.c input/datum.c input/datum_text.c
          input/diagnostics.c input/event_fields.c input/event_log.c input/event_times.c
          input/jepsen_store.c input/log_line.c input/names.c input/text_file.c
          input/trace_directory.c input/trace_reader.c input/trace_set.c input/unpack.c
  USES record pages PkgConfig::ZLIB)

lightcone_library(audit_order
  SOURCES order/coverage.c order/merge.c order/merge_clients.c order/merge_holes.c
          order/merge_lanes.c order/merge_position.c order/sort.c order/spacetime.c order/walk.c
  USES audit_input)

lightcone_library(audit_history
  SOURCES history/client_records.c history/event_clocks.c history/from_events.c history/from_trace.c
          history/happens_before.c history/history.c history/pending_versions.c
          history/replica_records.c history/request_and_reply.c history/watch_records.c
          history/window.c
  USES audit_order)

lightcone_library(audit_base
  SOURCES check/base/budget.c check/base/findings.c
  USES audit_history system)

lightcone_library(audit_model
  SOURCES check/model/access.c check/model/history_keys.c check/model/history_watches.c
          check/model/import.c check/model/key_list.c
          check/model/key_order.c check/model/key_table.c check/model/keyspace.c
          check/model/changes.c check/model/key_changes.c check/model/lease_operations.c
          check/model/key_counts.c
          check/model/leases.c check/model/listing.c check/model/range.c check/model/timeline.c
          check/model/transaction.c check/model/view.c check/model/watch.c
          check/model/register.c
  USES audit_history)

# The verifier shares the models with the checks, and none of their ranking or searching.
lightcone_library(audit_certificate
  SOURCES check/certificate/sorter.c check/certificate/stream_codec.c
          check/certificate/stream_join.c check/certificate/stream_keys.c
          check/certificate/stream_needs.c check/certificate/stream_watches.c
          check/certificate/stream_replay.c
          check/certificate/stream_verify.c check/certificate/verify.c
  USES audit_base audit_model)

lightcone_library(audit_forward
  SOURCES check/forward/attempt_text.c check/forward/attempts.c check/forward/claims.c
          check/forward/cut.c check/forward/findings.c check/forward/forward.c
          check/forward/from_history.c check/forward/intake.c check/forward/lagging.c
          check/forward/raft_keys.c check/forward/raft_replay.c
          check/forward/read_order.c check/forward/register_keys.c check/forward/register_ranks.c
          check/forward/rule.c check/forward/single_order.c check/forward/state.c
          check/forward/summaries.c check/forward/suspicions.c check/forward/sweep.c
          check/forward/state_timeline.c check/forward/watches.c
  USES audit_base audit_model m)

lightcone_library(audit_graph
  SOURCES check/graph/clock_index.c check/graph/precedence_graph.c check/graph/ranking.c
  USES audit_base)

lightcone_library(audit_search
  SOURCES check/search/configuration.c check/search/memo.c check/search/observers.c
          check/search/problem.c check/search/search.c check/search/unique_writes.c
  USES audit_graph audit_model)

lightcone_library(audit_evidence
  SOURCES check/evidence/evidence.c check/evidence/reads_from.c check/evidence/replayed.c
          check/evidence/shrink.c
  USES audit_search)

lightcone_library(audit_rank
  SOURCES check/rank/by_rank.c check/rank/not_found_reads.c check/rank/promises.c check/rank/rank.c
  USES audit_evidence)

lightcone_library(audit_check
  SOURCES check/by_search.c check/check.c check/composition.c check/pairs.c
  USES audit_rank Threads::Threads)

lightcone_library(audit_report
  SOURCES report/certificate.c report/coverage.c report/describe.c report/events.c report/explain.c
          report/explain_search.c report/export.c report/export_clocks.c report/json.c
          report/progress_bar.c report/text.c report/words.c report/words_detail.c
  USES audit_certificate audit_check)

add_subdirectory(report/html)

lightcone_library(audit_driver
  SOURCES driver/certifier.c driver/doubts.c driver/drawing.c driver/driver.c driver/excerpt.c
          driver/positions.c driver/spill_file.c
          driver/state.c driver/stretch.c driver/violation.c
  USES audit_forward audit_html)

lightcone_library(audit SOURCES assumptions.c audit.c spans.c USES audit_report)
add_subdirectory(follow)

lightcone_program(kv-audit
  SOURCES command/arguments.c command/audit_command.c command/choice.c
          command/export_command.c command/files.c command/main.c command/memory.c
          command/stream_command.c command/verify_command.c
  USES audit audit_driver audit_follow_daemon)
