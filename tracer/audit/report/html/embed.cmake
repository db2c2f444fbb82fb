# cmake -DOUTPUT=FILE.c -DNAME=SYMBOL -DINPUTS=FILE;... -P embed.cmake
# Defines SYMBOL as the bytes of the files, one after another, and a zero.
set(bytes "")
foreach(input IN LISTS INPUTS)
  file(READ "${input}" hex HEX)
  string(APPEND bytes "${hex}")
endforeach()
string(REGEX REPLACE "(................................)" "\\1\n" bytes "${bytes}")
string(REGEX REPLACE "([0-9a-f][0-9a-f])" "0x\\1," bytes "${bytes}")
file(WRITE "${OUTPUT}" "#include \"tracer/audit/report/html/assets_internal.h\"\n"
                       "const unsigned char ${NAME}[] = {\n${bytes}0};\n")
