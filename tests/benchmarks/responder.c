/* A minimal MEI peer for the benchmark: it lists series, accepts everything and keeps a book.
 *
 *     responder SERIES UNDERLYINGS FILLS
 *
 * Prints its TCP port, then serves one connection after another. After each it prints the quotes
 * it received, the sum of the last price quoted on each side, and the median nanoseconds
 * from a fill to the next quote block. With FILLS > 0, it fills the first quote of so many blocks.
 */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static uint8_t in[1 << 16], *out, *at, *listing_end;
static uint32_t *book;
static long series, underlyings, fills;

static int64_t now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec * 1000000000LL + t.tv_nsec;
}

static void put(const void *data, size_t size) { memcpy(at, data, size), at += size; }
static void number(uint64_t value, size_t size) { put(&value, size); }
static void packet(char type, size_t payload) { number(payload + 1, 2), put(&type, 1); }
static uint32_t u32(const uint8_t *from) { uint32_t v; memcpy(&v, from, 4); return v; }
static int by_value(const void *a, const void *b) { return *(int64_t *)a > *(int64_t *)b ? 1 : -1; }

static void send_all(int peer, const uint8_t *from, const uint8_t *to) {
    for (ssize_t n; from < to; from += n)
        if ((n = send(peer, from, to - from, MSG_NOSIGNAL)) < 0) return;
}

static void build_listing(void) {
    uint64_t sequence = 0;
    packet('R', 10), put(" \1", 2), number(series + 2, 8);
    for (const char *status = "SP"; *status; status++) {
        packet('S', 28), number(++sequence, 8);
        put("SN", 2), number(sequence, 8), put("MEI2.2  \1", 9), put(status, 1);
    }
    for (long i = 0; i < series; i++) {
        char name[24];
        snprintf(name, sizeof name, "U%-10ld", i * underlyings / series);
        packet('S', 86), number(++sequence, 8), put("SU", 2), number(1, 8), number(i + 1, 4);
        put(name, 11), put(name, 6), put("20270115", 8), number((i / 2 + 1) * 1000, 4);
        put(i % 2 ? "P" : "C", 1), put("09:30:0016:15:00NNAPPE", 22), number(50000, 4), number(0, 8);
    }
    packet('C', 0);
    listing_end = at;
}

static void serve(int peer) {
    int64_t quotes = 0, resting = 0, filled_at = 0, *waits = calloc(fills + 1, sizeof *waits);
    long filled = 0, timed = 0;
    size_t have = 0;
    memset(book, 0, 2 * (series + 1) * sizeof *book);
    for (ssize_t got; (got = recv(peer, in + have, sizeof in - have, 0)) > 0;) {
        int64_t time = now();
        uint8_t *p = in, *end = in + have + got, *block = NULL;
        at = listing_end;
        for (; p + 2 <= end && p + 2 + (p[0] | p[1] << 8) <= end; p += 2 + (p[0] | p[1] << 8)) {
            uint8_t *m = p + 3;
            if (p[2] == 'X') goto done;
            if (p[2] == 'L') send_all(peer, out, listing_end);
            if (p[2] == '1') packet('0', 0);
            if (p[2] != 'U') continue;
            if (m[0] == 'q') {
                int count = m[18];
                packet('U', 21 + 9 * count), put("QR", 2), put(m + 2, 8), put(" ", 1);
                number(count, 1), number(0, 1), number(time % 80000000000000, 8);
                for (uint8_t *q = m + 51; count--; q += 16) {
                    book[2 * (u32(q) % (series + 1)) + (q[13] == 'A')] = u32(q + 5);
                    put(" ", 1), number(++quotes, 8);
                }
                block = m;
            } else {
                packet('U', 12), put(m[0] == 'x' ? "XP" : "PK", 2), put(m + 2, 8), put("  ", 2);
            }
        }
        send_all(peer, listing_end, at);
        if (block && filled_at) waits[timed++] = time - filled_at, filled_at = 0;
        if (block && filled < fills) {
            while (now() < time + 300000) continue; /* the client has gone back to sleep by then */
            at = listing_end;
            packet('S', 59), number(series + 3 + filled, 8), put("EN", 2), number(1, 8);
            put(block + 6, 4), put(block + 51, 4), put("Q", 1), put(block + 2, 4), number(0, 5);
            filled++, number(filled, 4), number(filled, 8), put("\0E", 2), put(block + 56, 4), put("B", 1);
            number(1, 4);
            filled_at = now();
            send_all(peer, listing_end, at);
        }
        memmove(in, p, have = end - p);
    }
done:
    for (long i = 0; i < 2 * series + 2; i++) resting += book[i];
    qsort(waits, timed, sizeof *waits, by_value);
    printf("%lld %lld %lld\n", (long long)quotes, (long long)resting, (long long)waits[timed / 2]);
    fflush(stdout);
    free(waits);
    close(peer);
}

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    series = atol(argv[1]), underlyings = atol(argv[2]), fills = atol(argv[3]);
    at = out = malloc(89 * series + (1 << 20));
    book = malloc(2 * (series + 1) * sizeof *book);
    build_listing();
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof address;
    int on = 1, server = socket(AF_INET, SOCK_STREAM, 0);
    if (bind(server, (void *)&address, size) || listen(server, 4)) return 1;
    getsockname(server, (void *)&address, &size);
    printf("%d\n", ntohs(address.sin_port));
    fflush(stdout);
    for (int peer; (peer = accept(server, NULL, NULL)) >= 0; serve(peer))
        setsockopt(peer, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
}
