/* The baseline: a bare client that sends ready-made full blocks through a window of four.
 *
 *     client PORT BLOCKS
 *
 * Prints the seconds from its first block to its last answer.
 */
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { WINDOW = 4, QUOTES = 50, BLOCK = 3 + 51 + 16 * QUOTES, ANSWER = 3 + 21 + 9 * QUOTES };

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + t.tv_nsec / 1e9;
}

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    static uint8_t blocks[WINDOW][BLOCK], in[1 << 16];
    for (int b = 0; b < WINDOW; b++) {
        memcpy(blocks[b], (uint8_t[]){(BLOCK - 2) & 255, (BLOCK - 2) >> 8, 'U', 'q', 'q'}, 5);
        blocks[b][3 + 18] = QUOTES;
        for (int q = 0; q < QUOTES; q++) blocks[b][3 + 51 + 16 * q] = 1 + b * QUOTES + q;
    }
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    address.sin_port = htons(atoi(argv[1]));
    int on = 1, peer = socket(AF_INET, SOCK_STREAM, 0);
    if (connect(peer, (void *)&address, sizeof address)) return 1;
    setsockopt(peer, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);

    long total = atol(argv[2]), sent = 0, received = 0;
    double start = now();
    while (received < total * ANSWER) {
        long room = WINDOW - (sent - received / ANSWER);
        if (room > total - sent) room = total - sent;
        if (room && send(peer, blocks, room * BLOCK, 0) != room * BLOCK) return 1;
        sent += room;
        ssize_t got = recv(peer, in, sizeof in, 0);
        if (got <= 0) return 1;
        received += got;
    }
    printf("%f\n", now() - start);
}
