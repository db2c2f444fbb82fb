embed(follow_asset_page page.html)
embed(follow_asset_style page.css)
embed(follow_asset_script page.js)

lightcone_library(audit_follow_daemon
  SOURCES acknowledge.c command.c files.c routes.c serve.c worker.c
          follow_asset_page.c follow_asset_script.c follow_asset_style.c
  USES audit_follow wire)
