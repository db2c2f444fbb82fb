# cmake -DOUTPUT=FILE.c -DNAME=SYMBOL -DHEADER=FILE.h -DINPUTS=FILE;... -P embed.cmake
# Defines SYMBOL as the bytes of the files, one after another, and a zero. HEADER declares it.
set(bytes "")
foreach(input IN LISTS INPUTS)
  file(READ "${input}" hex HEX)
  string(APPEND bytes "${hex}")
endforeach()
string(REGEX REPLACE "(................................)" "\\1\n" bytes "${bytes}")
string(REGEX REPLACE "([0-9a-f][0-9a-f])" "0x\\1," bytes "${bytes}")
file(WRITE "${OUTPUT}" "#include \"${HEADER}\"\n"
                       "const unsigned char ${NAME}[] = {\n${bytes}0};\n")
