lightcone_library(client_core
  SOURCES core/call.c core/client_core.c core/exchange.c core/handover.c core/handshake.c
          core/request_copy.c core/route.c core/seen_versions.c
  USES framing record)
