// Runs in the guest. It makes TAP devices, then runs scripts and injects frames as its input says.
// Linux has finished with a frame when the write returns, so whatever can be read then came of it.
//
// A record is a kind, a 32-bit length and that many bytes. The kind of a frame is its port.

#include <fcntl.h>
#include <linux/if.h>
#include <linux/if_tun.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/io.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum { PORTS = 6, END = 252, FAILED = 253, SCRIPT = 254, HOST = 255, DEBUG_PORT = 0xe9 };

static char bytes[1 << 20];

static void answer(uint8_t kind, uint32_t length) {
    outb(kind, DEBUG_PORT);
    for (int shift = 0; shift < 32; shift += 8) outb(length >> shift, DEBUG_PORT);
    for (uint32_t n = 0; n < length; n++) outb(bytes[n], DEBUG_PORT);
}

static int open_tap(int port) {
    struct ifreq request = {.ifr_flags = IFF_TAP | IFF_NO_PI};
    snprintf(request.ifr_name, IFNAMSIZ, port < PORTS ? "port%d" : "host", port);
    int tap = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
    return ioctl(tap, TUNSETIFF, &request) ? -1 : tap;
}

int main(void) {
    int taps[PORTS + 1];
    for (int port = 0; port <= PORTS; port++)
        if ((taps[port] = open_tap(port)) < 0) return 1;
    if (ioperm(DEBUG_PORT, 1, 1)) return 1;

    uint32_t length;
    for (int kind; (kind = getchar()) != EOF && fread(&length, sizeof length, 1, stdin);) {
        if (length >= sizeof bytes || fread(bytes, 1, length, stdin) != length) return 1;
        if (kind == SCRIPT) {
            FILE* script = fopen("/script", "w");
            fwrite(bytes, 1, length, script);
            fclose(script);
            FILE* shell = popen("sh -e /script 2>&1 </dev/null", "r");
            length = fread(bytes, 1, sizeof bytes, shell);
            answer(pclose(shell) ? FAILED : SCRIPT, length);
        } else {
            if (write(taps[kind], bytes, length) != length) return 1;
            for (int port = 0; port <= PORTS; port++)
                for (ssize_t got; (got = read(taps[port], bytes, sizeof bytes)) > 0;)
                    answer(port < PORTS ? port : HOST, got);
        }
        answer(END, 0);
    }
    return 0;
}
