/* What the kernel alone needs to carry a stream on loopback: a sender and a receiver that only make the calls.
 *
 *     loopback_bare PACKETS_A_SECOND SECONDS
 *
 * Prints the packets that arrived and the CPU time of both ends. It uses GSO and GRO, as gccg does. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <netinet/udp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

/* An ST 2110-20 packet of UHD 4:2:2 10-bit, and as many as fit one call. */
enum { PACKET_BYTES = 1220, PACKETS_A_CALL = 53, PORT = 15004, SOCKET_BYTES = 128 << 20 };

static char bytes[1 << 16];

static void check(int outcome, const char *what) {
    if (outcome < 0) {
        perror(what);
        exit(2);
    }
}

static double cpu_seconds(int whose) {
    struct rusage usage;
    getrusage(whose, &usage);
    return usage.ru_utime.tv_sec + usage.ru_stime.tv_sec + (usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) / 1e6;
}

static void send_all(struct sockaddr_in address, long calls, double calls_a_second) {
    int out = socket(AF_INET, SOCK_DGRAM, 0);
    check(setsockopt(out, SOL_UDP, UDP_SEGMENT, &(int){PACKET_BYTES}, sizeof(int)), "GSO");
    check(connect(out, (struct sockaddr *)&address, sizeof address), "connect");

    struct timespec start;
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (long call = 0; call < calls; call++) {
        long nanoseconds = start.tv_nsec + (long)(call / calls_a_second * 1e9);
        struct timespec due = {start.tv_sec + nanoseconds / 1000000000, nanoseconds % 1000000000};
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
        check(send(out, bytes, PACKET_BYTES * PACKETS_A_CALL, 0), "send");
    }
}

int main(int count, char **arguments) {
    if (count != 3) {
        fprintf(stderr, "usage: loopback_bare PACKETS_A_SECOND SECONDS\n");
        return 2;
    }
    double calls_a_second = atof(arguments[1]) / PACKETS_A_CALL;
    double seconds = atof(arguments[2]);
    long calls = calls_a_second * seconds;

    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(PORT), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int in = socket(AF_INET, SOCK_DGRAM, 0);
    if (setsockopt(in, SOL_SOCKET, SO_RCVBUFFORCE, &(int){SOCKET_BYTES}, sizeof(int)) < 0)
        setsockopt(in, SOL_SOCKET, SO_RCVBUF, &(int){SOCKET_BYTES}, sizeof(int));
    check(setsockopt(in, SOL_UDP, UDP_GRO, &(int){1}, sizeof(int)), "GRO");
    check(setsockopt(in, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_sec = 1}, sizeof(struct timeval)), "timeout");
    check(bind(in, (struct sockaddr *)&address, sizeof address), "bind");

    if (fork() == 0) {
        send_all(address, calls, calls_a_second);
        return 0;
    }
    long received = 0;
    for (ssize_t size; (size = recv(in, bytes, sizeof bytes, 0)) > 0;)
        received += size / PACKET_BYTES;
    wait(NULL);

    printf("the kernel alone: %ld of %ld packets; CPU of both ends %.2f cores\n", received, calls * PACKETS_A_CALL,
           (cpu_seconds(RUSAGE_SELF) + cpu_seconds(RUSAGE_CHILDREN)) / seconds);
}
