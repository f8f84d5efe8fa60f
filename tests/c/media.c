/* A program that knows only the VSF's interface, on shm://NAME, with a gccg tool at the other end.
 *
 *   media floats|segments|scribble NAME */
#define _POSIX_C_SOURCE 200809L
#include <assert.h>
#include <gccg_transport_api.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

enum { PAYLOADS = 10, NO_TIMEOUT = -1, FRAME_NANOSECONDS = 40 * 1000 * 1000 };

#define STEREO "{\"type\": \"audio\", \"encodingName\": \"pcm\", \"audioAttributes\": {\"totalChannels\": 2, \"depth\": 24}}"
#define INTERLACED                                                                                                    \
    "{\"type\": \"video\", \"encodingName\": \"raw\", \"videoAttributes\": {\"sampling\": \"YCbCr-4:2:2\", \"depth\": 8," \
    " \"width\": 64, \"height\": 1080, \"exactframerate\": \"25\", \"interlace\": true}}"

static int callbacks;

static const char *connection(const char *name, const char *essences) {
    static char json[1024];
    snprintf(json, sizeof json,
             "{\"transportParameters\": {\"transport\": \"urn:x-gccg:transport:shm\", \"name\": \"%s\"},"
             " \"mediaFlow\": {\"mediaElement\": [%s]}}",
             name, essences);
    return json;
}

static void poll_until(GccgConnectionHandle handle, int count) {
    while (callbacks < count) {
        assert(GccgEventLoopPoll(handle) == kGccgStatusOk);
        nanosleep(&(struct timespec){.tv_nsec = 200 * 1000}, NULL);
    }
}

static void on_sent(const GccgTxCbData *data) {
    assert(data->status_code == kGccgStatusOk);
    callbacks++;
}

/* Ten payloads of 1024 samples all at once: a square wave at a quarter of full scale, in the left channel only. */
static GccgConnectionHandle send_floats(const char *name) {
    enum { SAMPLES = 1024 };
    static char PAYLOAD[] = "{\"mediaFlow\": {\"mediaElement\": [{\"type\": \"audio\", \"traceId\": \"take 7\","
                            " \"audioAttributes\": {\"depth\": 32, \"activeChannels\": 1}}]}}";
    GccgConnectionHandle tx;
    const uint64_t bytes = SAMPLES * 2 * sizeof(float);
    assert(GccgTxConnectionCreate(connection(name, STEREO), bytes, PAYLOADS, on_sent, 0, NULL, &tx) == kGccgStatusOk);

    for (int payload = 0; payload < PAYLOADS; payload++) {
        GccgBuffer buffer;
        assert(GccgRequestTxBuffer(tx, &buffer) == kGccgStatusOk);
        float *samples = buffer.buffer;
        for (int at = 0; at < SAMPLES; at++) {
            samples[2 * at] = at % 2 ? -0.25f : 0.25f;
            samples[2 * at + 1] = 0;
        }
        buffer.payload_json_str = PAYLOAD;
        assert(GccgTxPayload(tx, &buffer, NULL, NO_TIMEOUT) == kGccgStatusOk);

        /* The tool has connected once the first is taken. */
        poll_until(tx, 1);
    }
    poll_until(tx, PAYLOADS);
    return tx;
}

/* Two frames of 1080i with sound. Every byte of a picture is 0x80, and every byte of sound 0x11. */
static GccgConnectionHandle send_segments(const char *name) {
    enum { PICTURE = 64 * 2 * 1080, SOUND = 1920 * 2 * 4 };
    GccgConnectionHandle tx;
    const char *json = connection(name, INTERLACED "," STEREO);
    assert(GccgTxConnectionCreate(json, PICTURE + SOUND, 2, on_sent, 0, NULL, &tx) == kGccgStatusOk);

    for (uint32_t frame = 0; frame < 2; frame++) {
        GccgBufferSegments all;
        assert(GccgRequestTxBufferSegments(tx, &all) == kGccgStatusOk);
        all.segments[0].origination_timestamp = (GccgTimestamp){1700000000, frame * FRAME_NANOSECONDS};

        uint32_t total = 0;
        for (int index = 0; index < GCCG_SEGMENTS; index++) {
            GccgBuffer *segment = &all.segments[index];
            memset(segment->buffer, 0x80, segment->bytes);
            if (index == 0) {
                memset((char *)segment->buffer + segment->bytes - SOUND, 0x11, SOUND);
            }
            total += segment->bytes;
            assert(GccgTxPayload(tx, segment, NULL, NO_TIMEOUT) == kGccgStatusOk);
        }
        assert(total == PICTURE + SOUND);
    }
    poll_until(tx, 2 * GCCG_SEGMENTS);
    return tx;
}

/* Prints each payload, and then works on it in place. */
static void on_received(const GccgRxCbData *data) {
    assert(data->status_code == kGccgStatusOk);
    fwrite(data->buffer->buffer, 1, data->buffer->bytes, stdout);

    memset(data->buffer->buffer, 0x55, data->buffer->bytes);
    assert(((volatile char *)data->buffer->buffer)[data->buffer->bytes - 1] == 0x55);
    assert(GccgRxFreeBuffer(data->buffer) == kGccgStatusOk);
    callbacks++;
}

static GccgConnectionHandle scribble(const char *name) {
    GccgConnectionHandle rx;
    assert(GccgRxConnectionCreate(connection(name, ""), 1 << 20, on_received, NULL, 0, NULL, &rx) == kGccgStatusOk);
    poll_until(rx, PAYLOADS);
    return rx;
}

int main(int argc, char **argv) {
    assert(argc == 3);
    const char *job = argv[1];
    const char *name = argv[2];
    assert(GccgInitialize(0, -1) == kGccgStatusOk);

    GccgConnectionHandle handle;
    if (strcmp(job, "floats") == 0) {
        handle = send_floats(name);
    } else if (strcmp(job, "segments") == 0) {
        handle = send_segments(name);
    } else {
        handle = scribble(name);
    }
    return GccgConnectionDestroy(handle);
}
