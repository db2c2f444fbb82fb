function(embed name)
  list(TRANSFORM ARGN PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/page/ OUTPUT_VARIABLE inputs)
  set(script ${CMAKE_CURRENT_SOURCE_DIR}/embed.cmake)
  add_custom_command(OUTPUT ${name}.c
    COMMAND ${CMAKE_COMMAND} -DOUTPUT=${name}.c -DNAME=${name} "-DINPUTS=${inputs}" -P ${script}
    DEPENDS ${inputs} ${script} VERBATIM)
endfunction()

embed(html_asset_page page.html)
embed(html_asset_style page.css)
# One script, in this order.
embed(html_asset_script
  dom.js scene.js layout.js view.js diagram.js details.js evidence.js summary.js main.js)

lightcone_library(audit_html
  SOURCES capture.c html.c observers.c scene.c scene_json.c timeline.c window.c
          html_asset_page.c html_asset_script.c html_asset_style.c
  USES audit_report)
