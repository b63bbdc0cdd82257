// Stands in for an Ethernet board on loopback, for Linux. It keeps the protocol's rules. Its
// channel gives each of two nodes the other's samples after a delay, and START empties that delay,
// so a driver that recovers wrongly gets wrong bits.
//
// Arguments: START's address, the delay, and the share of packets to lose each way. Input:
// "address value" for each register that is not 0. Output: its UDP port.
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <netinet/udp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <zlib.h>

enum { BATCH = 32, WORDS = 512, LINE = 1024, REGISTERS = 4096, SEQUENCES = 1 << 20 };
enum { READ, WRITE, SAMPLES };

static uint32_t registers[REGISTERS][2], line[2 * LINE], expected, claimed, start, delay;
static int known;

static uint32_t crc(const uint32_t *words, int count) {
  return crc32(0, (const Bytef *)words, 4 * count);
}

static uint32_t read_register(uint32_t address) {
  for (int n = 0; n < known; n++)
    if (registers[n][0] == address) return registers[n][1];
  return 0;
}

// Returns the words of the reply, or 0 if there is none.
static int execute(const uint32_t *request, int words, uint32_t *reply) {
  if (--words < 1 || request[words] != crc(request, words)) return 0;
  uint32_t header = request[0], number = header % SEQUENCES;
  if (header >> 29 & 1) return claimed = 0;
  uint32_t accepted = (header >> 30 & 1) || (claimed && number == expected);
  if (accepted) claimed = 1, expected = (number + 1) % SEQUENCES;
  int count = 1;
  reply[0] = expected | number % 1024 << 20 | accepted << 30;
  for (int at = 1; accepted && at < words;) {
    uint32_t operation = request[at] >> 30, address = request[at] % (1 << 30);
    at += operation == WRITE ? 2 : 1;
    if (operation == READ) reply[count++] = read_register(address);
    if (operation == WRITE && address == start) memset(line, 0, sizeof line);
    if (operation != SAMPLES) continue;
    int fresh = words - at;
    memcpy(line + 2 * delay, request + at, 4 * fresh);
    for (int n = 0; n < fresh; n += 2) reply[count++] = line[n + 1], reply[count++] = line[n];
    memmove(line, line + fresh, 4 * 2 * delay);
    at += fresh;
  }
  reply[count] = crc(reply, count);
  return count + 1;
}

// Those of one length go in one call, which the kernel cuts up: the driver is what is measured.
static void send_all(int udp, struct sockaddr_in *host, struct iovec *packets, int count) {
  for (int first = 0, stop = 0; first < count; first = stop) {
    while (stop < count && packets[stop].iov_len == packets[first].iov_len) stop++;
    struct {
      size_t length;
      int level, type;
      uint16_t bytes;
    } cut = {CMSG_LEN(2), SOL_UDP, UDP_SEGMENT, packets[first].iov_len};
    struct msghdr all = {host, sizeof *host, packets + first, stop - first, &cut, sizeof cut};
    sendmsg(udp, &all, 0);
  }
}

int main(int count, char **arguments) {
  start = atol(arguments[1]), delay = atol(arguments[2]);
  double loss = atof(arguments[3]);
  while (known < REGISTERS && scanf("%u %u", &registers[known][0], &registers[known][1]) == 2)
    known++;

  struct sockaddr_in own = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}}, host;
  socklen_t length = sizeof own;
  int udp = socket(AF_INET, SOCK_DGRAM, 0);
  if (bind(udp, (void *)&own, length) || getsockname(udp, (void *)&own, &length)) return 1;
  printf("%d\n", ntohs(own.sin_port));
  fflush(stdout);

  static uint32_t requests[BATCH][WORDS], replies[BATCH][WORDS];
  struct iovec in[BATCH], out[BATCH];
  struct mmsghdr came[BATCH];
  for (int n = 0; n < BATCH; n++) {
    in[n] = (struct iovec){requests[n], sizeof requests[n]};
    came[n].msg_hdr = (struct msghdr){&host, sizeof host, &in[n], 1};
  }
  for (;;) {
    int arrived = recvmmsg(udp, came, BATCH, MSG_WAITFORONE, 0), answered = 0;
    for (int n = 0; n < arrived; n++) {
      if (drand48() < loss) continue;
      int words = execute(requests[n], came[n].msg_len / 4, replies[n]);
      if (words && drand48() >= loss) out[answered++] = (struct iovec){replies[n], 4 * words};
    }
    send_all(udp, &host, out, answered);
  }
}
