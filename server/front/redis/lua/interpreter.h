/* The process that runs scripts. Lua's pattern matcher, parser and JSON library cannot be stopped
 * halfway, and some inputs crash them. So no Lua runs in the replica, whose event loop goes on.
 *
 * The two exchange messages over a socket, each an array of bulk strings. N is a version of RESP.
 *
 *   To the interpreter                        From it
 *   check BODY                                invalid REPLY    it does not compile; or else
 *   runN BODY KEY_COUNT KEY... ARGUMENT...    done REPLY       and before that, any number of
 *   reply REPLY                               callN WORD...    which waits for a reply
 *                                             log LEVEL TEXT */
#pragma once

#include "proto/support/base.h"

#define SCRIPT_CPU_MS_MAX 1000
#define SCRIPT_DURATION_MS_MAX 10000 /* With the time that it waits for the store. */
#define SCRIPT_MEMORY_MAX (64 * MIB)
#define SCRIPT_MESSAGE_SIZE_MAX (17 * MIB)

#define SCRIPT_DIGEST_SIZE 40

/* A time limit ends the process with SIGPROF or SIGALRM, and the others with these codes. */
enum interpreter_exit { INTERPRETER_OUT_OF_MEMORY = 3, INTERPRETER_MESSAGE_TOO_LARGE = 4 };

/* Serves the socket on its standard input, until that closes. */
_Noreturn void interpreter_main(void);

/* Why it ended, from its status as waitpid gives it. */
const char *interpreter_describe_end(int status);

/* SHA-1 in hexadecimal, by which clients name a script. */
void script_digest(struct bytes body, char digest[SCRIPT_DIGEST_SIZE + 1]);
