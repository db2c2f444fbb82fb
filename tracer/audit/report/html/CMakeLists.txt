# embed(NAME file...) makes NAME.c of files in page/. The folder's assets_internal.h declares NAME.
function(embed name)
  list(TRANSFORM ARGN PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/page/ OUTPUT_VARIABLE inputs)
  set(script ${PROJECT_SOURCE_DIR}/tracer/audit/report/html/embed.cmake)
  add_custom_command(OUTPUT ${name}.c
    COMMAND ${CMAKE_COMMAND} -DOUTPUT=${name}.c -DNAME=${name}
            -DHEADER=${CMAKE_CURRENT_SOURCE_DIR}/assets_internal.h "-DINPUTS=${inputs}" -P ${script}
    DEPENDS ${inputs} ${script} VERBATIM)
endfunction()

embed(html_asset_page page.html)
embed(html_asset_style page.css)
# One script, in this order.
embed(html_asset_script
  dom.js scene.js layout.js view.js diagram.js details.js evidence.js coverage.js summary.js
  main.js)

lightcone_library(audit_html
  SOURCES capture.c html.c observers.c scene.c scene_json.c summary.c timeline.c window.c
          html_asset_page.c html_asset_script.c html_asset_style.c
  USES audit_report)
