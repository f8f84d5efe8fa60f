/* A Workflow Step in C: takes 8-bit pictures from shm://FROM, and sends their negatives to shm://TO.
 *
 *   cc examples/invert.c -Iinclude -Ltarget/release -lgccg -o invert
 *   ./invert FROM TO PAYLOADS [polled]
 *
 * It sends whole frames or eight segments, whichever it gets. */
#define _POSIX_C_SOURCE 200809L
#include <gccg_transport_api.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { LARGEST = 1920 * 1080 * 2, POOL = 4, TIMEOUT_US = 20 * 1000 * 1000 };

/* The formats are left open: each payload's JSON states them. */
static const char CONNECTION[] = "{\"transportParameters\": {\"transport\": \"urn:x-gccg:transport:shm\", \"name\": \"%s\"},"
                                 " \"mediaFlow\": {\"mediaElement\": [{\"type\": \"video\"}]}}";

/* The library gives out at most 64 buffers at a time. */
static const GccgBuffer *inbox[128];
static atomic_int received, transmitted;

static void check(GccgReturnStatus status) {
    if (status != kGccgStatusOk) {
        fprintf(stderr, "invert: status %d: %s\n", (int)status, GccgLastError());
        exit(1);
    }
}

static void on_received(const GccgRxCbData *data) {
    check(data->status_code);
    inbox[received % 128] = data->buffer;
    received++;
}

static void on_transmitted(const GccgTxCbData *data) {
    check(data->status_code);
    transmitted++;
}

/* Gives 0 if the pool has no buffer for it yet. */
static int forward(GccgConnectionHandle tx, const GccgBuffer *in) {
    static GccgBufferSegments frame;
    GccgBuffer *out = &frame.segments[in->segment_index];
    if (in->segment_index == 0) {
        (void)(in->is_segment ? GccgRequestTxBufferSegments(tx, &frame) : GccgRequestTxBuffer(tx, out));
    }
    if (out->buffer == NULL) {
        return 0;
    }
    for (uint32_t at = 0; at < in->bytes && at < out->bytes; at++) {
        ((uint8_t *)out->buffer)[at] = (uint8_t) ~((const uint8_t *)in->buffer)[at];
    }
    out->bytes = in->bytes;
    out->payload_json_str = in->payload_json_str;
    check(GccgTxPayload(tx, out, NULL, TIMEOUT_US));
    check(GccgRxFreeBuffer(in));
    return 1;
}

int main(int argc, char **argv) {
    if (argc < 4) {
        fputs("usage: invert FROM TO PAYLOADS [polled]\n", stderr);
        return 2;
    }
    const int payloads = atoi(argv[3]), is_polled = argc > 4 && strcmp(argv[4], "polled") == 0;
    char json[512], answer[1024];
    GccgConnectionHandle rx, tx;
    check(GccgInitialize(is_polled ? 0 : -1, -1));
    snprintf(json, sizeof json, CONNECTION, argv[2]);
    check(GccgTxConnectionCreate(json, LARGEST, POOL, on_transmitted, sizeof answer, answer, &tx));
    puts(answer);
    snprintf(json, sizeof json, CONNECTION, argv[1]);
    check(GccgRxConnectionCreate(json, LARGEST, on_received, NULL, 0, NULL, &rx));

    for (int forwarded = 0; transmitted < payloads;) {
        if (is_polled) {
            check(GccgEventLoopPoll(rx));
            check(GccgEventLoopPoll(tx));
        }
        if (forwarded < received && forward(tx, inbox[forwarded % 128])) {
            forwarded++;
        } else {
            nanosleep(&(struct timespec){.tv_nsec = 200 * 1000}, NULL);
        }
    }
    check(GccgConnectionDestroy(rx));
    check(GccgConnectionDestroy(tx));
    return 0;
}
