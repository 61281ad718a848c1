/* A minimal MEI peer for the benchmarks: it lists series, accepts everything and keeps a book.
 *
 *     responder SERIES UNDERLYINGS CLOUDS FILLS EVERY WATCH
 *
 * Prints a TCP port for each cloud, on one line. Each cloud serves one connection after another.
 * After each it prints the quotes it received, the sum of the last price quoted on each side,
 * the median nanoseconds from a timed fill to the next quote block, and the fills it sent.
 *
 * FILLS  It pauses after so many blocks, fills the first quote of each, and times the requote.
 * EVERY  It fills the first quote of one block in so many, with no pause.
 * WATCH  If 1, it opens each underlying, hangs up after 3 s of silence, and reads these commands:
 *            fill COUNT SIZE   Fill the latest bid of each underlying in turn, COUNT times in all.
 *            report            Print "report", then the longest silence in ms and the hang-ups,
 *                              quotes, eQuotes, cancels and resets, all since the last report.
 */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { PATIENCE_MS = 3000, FILL_BYTES = 62 };

typedef struct { uint32_t message_id, mpid, product, price; uint8_t index; } Bid;

typedef struct {
    int server;
    atomic_int peer; /* 0 while there is none */
    long first, end; /* its series, counting from 0 */
    uint8_t *listing, *listing_end;
    uint64_t listed; /* the last sequence number in the listing */
    pthread_mutex_t writing; /* covers the socket's output, the next two, and its `bids` */
    uint64_t sequence, filled;
} Cloud;

static long series, underlyings, cloud_count, fills, every, watch;
static Cloud *clouds;
static uint32_t *book;
static Bid *bids; /* the latest of each underlying */
static atomic_long seen_quotes, seen_equotes, seen_cancels, seen_resets;
static _Thread_local uint8_t *at;

static int64_t now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec * 1000000000LL + t.tv_nsec;
}

static void put(const void *data, size_t size) { memcpy(at, data, size), at += size; }
static void number(uint64_t value, size_t size) { put(&value, size); }
static void packet(char type, size_t payload) { number(payload + 1, 2), put(&type, 1); }
static void sequenced(Cloud *c, size_t size) { packet('S', 8 + size), number(++c->sequence, 8); }
static uint32_t u32(const uint8_t *from) { uint32_t v; memcpy(&v, from, 4); return v; }
static int by_value(const void *a, const void *b) { return *(int64_t *)a > *(int64_t *)b ? 1 : -1; }
static long underlying_of(long i) { return i * underlyings / series; }
static long first_series(long u) { return (u * series + underlyings - 1) / underlyings; }

static void send_all(int peer, const uint8_t *from, const uint8_t *to) {
    for (ssize_t n; from < to; from += n)
        if ((n = send(peer, from, to - from, MSG_NOSIGNAL)) < 0) return;
}

static void build_listing(Cloud *c) {
    at = c->listing = malloc((89 + 42) * (c->end - c->first) + 128);
    packet('R', 10), put(" \1", 2), number(0, 8);
    for (const char *status = "SP"; *status; status++)
        sequenced(c, 20), put("SN", 2), number(c->sequence, 8), put("MEI2.2  \1", 9), put(status, 1);
    for (long i = c->first; i < c->end; i++) {
        char name[24];
        snprintf(name, sizeof name, "U%-10ld", underlying_of(i));
        long strike = (i - first_series(underlying_of(i))) / 2 + 1;
        sequenced(c, 78), put("SU", 2), number(1, 8), number(i + 1, 4);
        put(name, 11), put(name, 6), put("20270115", 8), number(strike * 1000, 4);
        put(i % 2 ? "P" : "C", 1), put("09:30:0016:15:00NNAPPE", 22), number(50000, 4), number(0, 8);
    }
    for (long i = c->first; watch && i < c->end; i = first_series(underlying_of(i) + 1)) {
        char name[24];
        snprintf(name, sizeof name, "U%-10ld", underlying_of(i));
        sequenced(c, 31), put("UN", 2), number(1, 8), put(name, 11), put("OA", 2), number(0, 8);
    }
    packet('C', 0);
    c->listed = c->sequence;
    memcpy(c->listing + 5, &c->listed, 8); /* into the login's answer */
    c->listing_end = at;
}

static Bid bid_in(const uint8_t *block, int index) {
    const uint8_t *q = block + 51 + 16 * index;
    return (Bid){u32(block + 2), u32(block + 6), u32(q), u32(q + 5), index};
}

static void execution(Cloud *c, Bid bid, char side, long size) {
    sequenced(c, 51), put("EN", 2), number(1, 8), number(bid.mpid, 4), number(bid.product, 4);
    put("Q", 1), number(bid.message_id, 4), number(bid.index, 1), number(0, 4);
    c->filled++, number(c->filled, 4), number(c->filled, 8), put("\0E", 2), number(bid.price, 4);
    put(&side, 1), number(size, 4);
}

static void fill_first(Cloud *c, const uint8_t *block) {
    execution(c, bid_in(block, 0), block[51 + 13] == 'A' ? 'S' : 'B', 1);
}

static void note_bids(const uint8_t *block) {
    seen_quotes += block[18];
    for (int i = 0; i < block[18]; i++) {
        Bid bid = bid_in(block, i);
        if (block[51 + 16 * i + 13] == 'B') bids[underlying_of((bid.product - 1) % series)] = bid;
    }
}

/* Any request but a quote block. */
static void answer(Cloud *c, const uint8_t *m) {
    int cancel = m[0] == 'x';
    if (m[0] == 'e') {
        sequenced(c, 19), put("ER", 2), put(m + 2, 8), number(c->sequence, 8), put(" ", 1);
        seen_equotes++;
        return;
    }
    if (m[1] == 'q' || m[1] == 'X')
        packet('U', 11), put(cancel ? "XR" : "PR", 2), put(m + 2, 8), put(" ", 1);
    else
        packet('U', 12), put(cancel ? "XP" : "PK", 2), put(m + 2, 8), put("  ", 2);
    ++*(cancel ? &seen_cancels : &seen_resets);
}

static void serve(Cloud *c, int peer) {
    uint8_t in[1 << 16], out[1 << 17];
    int64_t quotes = 0, resting = 0, filled_at = 0, *waits = calloc(fills + 1, sizeof *waits);
    long blocks = 0, timed = 0;
    size_t have = 0;
    int open = 1;
    c->sequence = c->listed, c->filled = 0, c->peer = peer;
    memset(book + 2 * (c->first + 1), 0, 2 * (c->end - c->first) * sizeof *book);
    for (ssize_t got; open && (got = recv(peer, in + have, sizeof in - have, 0)) > 0;) {
        int64_t time = now();
        uint8_t *p = in, *end = in + have + got, *block = NULL;
        at = out;
        if (watch) pthread_mutex_lock(&c->writing);
        for (; p + 2 <= end && p + 2 + (p[0] | p[1] << 8) <= end; p += 2 + (p[0] | p[1] << 8)) {
            uint8_t *m = p + 3;
            if (p[2] == 'X') open = 0;
            if (p[2] == 'L') send_all(peer, c->listing, c->listing_end);
            if (p[2] == '1') packet('0', 0);
            if (p[2] != 'U') continue;
            if (m[0] != 'q') {
                answer(c, m);
                continue;
            }
            int count = m[18];
            packet('U', 21 + 9 * count), put("QR", 2), put(m + 2, 8), put(" ", 1);
            number(count, 1), number(0, 1), number(time % 80000000000000, 8);
            uint8_t *result = at;
            for (uint8_t *q = m + 51; count--; q += 16, result += 9) {
                book[2 * (u32(q) % (series + 1)) + (q[13] == 'A')] = u32(q + 5);
                quotes++, *result = ' ', memcpy(result + 1, &quotes, 8);
            }
            at = result, block = m;
            if (every && ++blocks % every == 0) fill_first(c, block);
            if (watch) note_bids(block);
        }
        send_all(peer, out, at);
        if (block && filled_at) waits[timed++] = time - filled_at, filled_at = 0;
        if (block && (long)c->filled < fills) {
            usleep(300); /* the client has gone back to sleep by then, even on this core */
            at = out;
            fill_first(c, block);
            filled_at = now();
            send_all(peer, out, at);
        }
        if (watch) pthread_mutex_unlock(&c->writing);
        memmove(in, p, have = end - p);
    }
    for (long i = 2 * (c->first + 1); i < 2 * (c->end + 1); i++) resting += book[i];
    qsort(waits, timed, sizeof *waits, by_value);
    printf("%ld %ld %ld %ld\n", (long)quotes, (long)resting, (long)waits[timed / 2], (long)c->filled);
    free(waits);
    c->peer = 0;
    close(peer);
}

static void *run_cloud(void *cloud) {
    Cloud *c = cloud;
    for (int peer, on = 1; (peer = accept(c->server, NULL, NULL)) >= 0; serve(c, peer))
        setsockopt(peer, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    return NULL;
}

/* In a thread of its own, so that a client that is slow to read is still watched. */
static void *fill_on_demand(void *command) {
    long count = 0, size = 0;
    sscanf(command, "fill %ld %ld", &count, &size);
    free(command);
    for (Cloud *c = clouds; c < clouds + cloud_count; c++) {
        uint8_t *out = at = malloc(FILL_BYTES * count);
        pthread_mutex_lock(&c->writing);
        for (long n = 0; n < count; n++) {
            long u = n % underlyings, i = first_series(u);
            if (c->first <= i && i < c->end && bids[u].product) execution(c, bids[u], 'B', size);
        }
        if (c->peer) send_all(c->peer, out, at);
        pthread_mutex_unlock(&c->writing);
        free(out);
    }
    return NULL;
}

/* The kernel says when data last arrived, so this program's own delays are never counted. */
static long silence_ms(int peer) {
    struct tcp_info info;
    socklen_t size = sizeof info;
    if (!peer || getsockopt(peer, IPPROTO_TCP, TCP_INFO, &info, &size)) return 0;
    return info.tcpi_state == TCP_ESTABLISHED ? info.tcpi_last_data_recv : 0;
}

static void keep_watch(void) {
    long longest = 0, hang_ups = 0;
    setvbuf(stdin, NULL, _IONBF, 0);
    for (char line[64];;) {
        int commanded = poll(&(struct pollfd){.fd = 0, .events = POLLIN}, 1, 10) > 0;
        for (Cloud *c = clouds; c < clouds + cloud_count; c++) {
            int peer = c->peer;
            long silence = silence_ms(peer);
            if (silence > longest) longest = silence;
            if (silence >= PATIENCE_MS) shutdown(peer, SHUT_RDWR), hang_ups++;
        }
        if (!commanded) continue;
        if (!fgets(line, sizeof line, stdin)) return;
        if (line[0] == 'f') {
            pthread_t thread;
            pthread_create(&thread, NULL, fill_on_demand, strdup(line));
            pthread_detach(thread);
            continue;
        }
        printf("report %ld %ld %ld %ld %ld %ld\n", longest, hang_ups,
               atomic_exchange(&seen_quotes, 0), atomic_exchange(&seen_equotes, 0),
               atomic_exchange(&seen_cancels, 0), atomic_exchange(&seen_resets, 0));
        longest = hang_ups = 0;
    }
}

int main(int argc, char **argv) {
    if (argc != 7) return 2;
    series = atol(argv[1]), underlyings = atol(argv[2]), cloud_count = atol(argv[3]);
    fills = atol(argv[4]), every = atol(argv[5]), watch = atol(argv[6]);
    book = calloc(2 * (series + 1), sizeof *book);
    bids = calloc(underlyings, sizeof *bids);
    clouds = calloc(cloud_count, sizeof *clouds);
    setvbuf(stdout, NULL, _IOLBF, 0);
    for (long n = 0; n < cloud_count; n++) {
        Cloud *c = clouds + n;
        c->first = first_series(n * underlyings / cloud_count);
        c->end = first_series((n + 1) * underlyings / cloud_count);
        pthread_mutex_init(&c->writing, NULL);
        build_listing(c);
        struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
        socklen_t size = sizeof address;
        c->server = socket(AF_INET, SOCK_STREAM, 0);
        if (bind(c->server, (void *)&address, size) || listen(c->server, 4)) return 1;
        getsockname(c->server, (void *)&address, &size);
        printf("%d%c", ntohs(address.sin_port), n + 1 < cloud_count ? ' ' : '\n');
    }
    if (!watch && cloud_count == 1) return run_cloud(clouds), 0; /* system calls cost less alone */
    for (long n = 0; n < cloud_count; n++) {
        pthread_t thread;
        pthread_create(&thread, NULL, run_cloud, clouds + n);
    }
    if (watch) keep_watch();
    else pause();
}
