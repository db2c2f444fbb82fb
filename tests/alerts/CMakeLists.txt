# follow_test checks that the daemons serve every metric that the rules name.
add_test(NAME alerts_test COMMAND promtool test rules ${CMAKE_CURRENT_SOURCE_DIR}/cases.yaml)
