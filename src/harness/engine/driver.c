/* The main program under qemu-user. It reads calls from standard input, as emulator.rs writes
   them, and answers each on standard output, as isolate/mod.rs reads them. */

#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <unistd.h>

typedef unsigned __int128 slot;
extern void (*lqicm_units[])(const slot *args, slot *results);

enum { FINISHED, SIGNALLED };

static uintptr_t stack_top;

static void on_signal(int number, siginfo_t *info, void *context) {
    uintptr_t address = (uintptr_t)info->si_addr;
    uint64_t message[] = {
        SIGNALLED, 3 * sizeof(uint64_t),
        number, address - (uintptr_t)lqicm_units[0], stack_top - address,
    };
    _exit(write(STDOUT_FILENO, message, sizeof message) < 0);
}

int main(void) {
    static char handler_stack[1 << 18];
    sigaltstack(&(stack_t){.ss_sp = handler_stack, .ss_size = sizeof handler_stack}, NULL);
    struct sigaction action = {.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    int signals[] = {SIGILL, SIGFPE, SIGTRAP, SIGSEGV, SIGBUS, SIGABRT};
    for (size_t i = 0; i < sizeof signals / sizeof *signals; i++)
        sigaction(signals[i], &action, NULL);
    stack_top = (uintptr_t)&action;

    struct { uint64_t unit, args, results, watchdog_seconds; } call;
    while (fread(&call, sizeof call, 1, stdin) == 1) {
        slot args[call.args + 1], results[call.results + 1];
        if (fread(args, sizeof(slot), call.args, stdin) != call.args)
            return 1;
        alarm(call.watchdog_seconds);
        lqicm_units[call.unit](args, results);
        uint64_t header[] = {FINISHED, call.results * sizeof(slot)};
        fwrite(header, sizeof header, 1, stdout);
        fwrite(results, sizeof(slot), call.results, stdout);
        fflush(stdout);
    }
    return 0;
}
