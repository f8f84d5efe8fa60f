/* The promises of the header, in polled mode over loopback. */
#include <assert.h>
#include <gccg_transport_api.h>
#include <stddef.h>
#include <string.h>

/* The layout of the VSF's header, on a 64-bit host. */
_Static_assert(sizeof(void *) != 8 || sizeof(GccgBuffer) == 56, "size");
_Static_assert(sizeof(void *) != 8 || offsetof(GccgBuffer, connection_handle) == 32, "layout");

/* In bytes. The receiver's buffer holds half a picture, and not a whole one. */
enum { ROW = 32, PICTURE = 8 * ROW, RECEIVER_BUFFER = 200 };
/* In microseconds. */
enum { NO_TIMEOUT = -1, ONE_MILLISECOND = 1000 };

static const char CONNECTION[] =
    "{\"timing\": {\"GMID\": \"00-11-22-33-44-55-66-77\"}, \"mediaFlow\": {\"mediaElement\": [{\"type\": \"video\","
    "\"encodingName\": \"raw\", \"videoAttributes\": {\"sampling\": \"YCbCr-4:2:2\", \"depth\": 8, \"width\": 16,"
    "\"height\": 8, \"exactframerate\": \"50\"}}]}}";
static char NARROWER[] =
    "{\"mediaFlow\": {\"mediaElement\": [{\"type\": \"video\", \"videoAttributes\": {\"width\": 8}}]}}";

static GccgConnectionHandle tx, rx;
static char answer[2048];

/* The callbacks so far, and what the last of each kind was told. */
static int sent, received;
static GccgTxCbData last_sent;
static GccgRxCbData last_received;

static void on_sent(const GccgTxCbData *data) {
    last_sent = *data;
    sent++;
}

static void on_received(const GccgRxCbData *data) {
    last_received = *data;
    received++;
}

static void poll_until_sent(void) {
    sent = 0;
    while (sent == 0) {
        assert(GccgEventLoopPoll(tx) == kGccgStatusOk);
    }
}

static void poll_until_received(int payloads) {
    sent = 0;
    received = 0;
    while (sent < payloads || received == 0) {
        assert(GccgEventLoopPoll(tx) == kGccgStatusOk);
        assert(GccgEventLoopPoll(rx) == kGccgStatusOk);
    }
}

static void a_transmitter_needs_sound_json_and_room_for_its_answer(void) {
    assert(GccgTxConnectionCreate("{", PICTURE, 2, on_sent, sizeof answer, answer, &tx) == kGccgStatusInvalidParameter);
    assert(GccgTxConnectionCreate(CONNECTION, PICTURE, 2, on_sent, 8, answer, &tx) == kGccgStatusBufferToSmall);
    assert(GccgTxConnectionCreate(CONNECTION, PICTURE, 2, on_sent, sizeof answer, answer, &tx) == kGccgStatusOk);
    assert(strstr(answer, "\"source_port\""));
    assert(strstr(answer, "\"tMax\":10"));
}

/* Gives the pool's other buffer. */
static GccgBuffer the_pool_runs_out_and_a_payload_that_nobody_takes_expires(void) {
    GccgBuffer first, second, none;
    assert(GccgRequestTxBuffer(tx, &first) == kGccgStatusOk);
    assert(GccgRequestTxBuffer(tx, &second) == kGccgStatusOk);
    assert(GccgRequestTxBuffer(tx, &none) == kGccgStatusError);
    assert(none.buffer == NULL);

    assert(GccgTxPayload(tx, &first, &first, ONE_MILLISECOND) == kGccgStatusOk);
    poll_until_sent();
    assert(last_sent.status_code == kGccgStatusTimeoutExpired);
    assert(last_sent.user_cb_param_ptr == &first);
    assert(strstr(GccgLastError(), "in time"));

    assert(GccgTxPayload(tx, &first, NULL, NO_TIMEOUT) == kGccgStatusInvalidParameter);
    return second;
}

static void a_payloads_json_wins_over_the_connections(GccgBuffer buffer) {
    buffer.bytes = PICTURE / 2;
    memset(buffer.buffer, 0x5A, buffer.bytes);
    assert(GccgTxPayload(tx, &buffer, NULL, NO_TIMEOUT) == kGccgStatusInvalidParameter);
    assert(strstr(GccgLastError(), "256 bytes"));

    buffer.payload_json_str = NARROWER;
    buffer.origination_timestamp = (GccgTimestamp){1700000000, 20000000};
    assert(GccgTxPayload(tx, &buffer, NULL, NO_TIMEOUT) == kGccgStatusOk);
    poll_until_received(1);
    assert(last_sent.status_code == kGccgStatusOk);
    assert(last_received.user_cb_param_ptr == &rx);

    const GccgBuffer *got = last_received.buffer;
    assert(got->bytes == PICTURE / 2);
    assert(((const char *)got->buffer)[PICTURE / 2 - 1] == 0x5A);
    assert(got->origination_timestamp.nanoseconds == 20000000);
    assert(strstr(last_received.payload_json_str, "\"width\":8"));
    assert(strstr(got->payload_json_str, "00-11-22-33-44-55-66-77"));

    /* A copy of the struct frees the buffer too, but only once. */
    const GccgBuffer copy = *got;
    assert(GccgRxFreeBuffer(&copy) == kGccgStatusOk);
    assert(GccgRxFreeBuffer(&copy) == kGccgStatusInvalidParameter);
}

static void a_payload_that_is_larger_than_the_receivers_buffer_is_reported(void) {
    GccgBuffer buffer;
    assert(GccgRequestTxBuffer(tx, &buffer) == kGccgStatusOk);
    assert(GccgTxPayload(tx, &buffer, NULL, NO_TIMEOUT) == kGccgStatusOk);
    poll_until_received(1);
    assert(last_received.status_code == kGccgStatusBufferToSmall);
    assert(last_received.buffer == NULL);
}

static void a_stale_handle_is_an_error(void) {
    assert(GccgConnectionDestroy(rx) == kGccgStatusOk);
    assert(GccgConnectionDestroy(tx) == kGccgStatusOk);

    assert(GccgConnectionDestroy(tx) == kGccgStatusInvalidParameter);
    assert(GccgEventLoopPoll(NULL) == kGccgStatusInvalidParameter);
}

static void stripes_of_unequal_height_fit_and_each_payload_has_its_own_timeout(void) {
    char nine_rows[sizeof CONNECTION];
    strcpy(nine_rows, CONNECTION);
    char *height = strstr(nine_rows, "\"height\": 8");
    *strchr(height, '8') = '9';
    assert(GccgTxConnectionCreate(nine_rows, 9 * ROW, 1, on_sent, sizeof answer, answer, &tx) == kGccgStatusOk);

    GccgBufferSegments all;
    assert(GccgRequestTxBufferSegments(tx, &all) == kGccgStatusOk);
    assert(all.segments[7].bytes == 2 * ROW);
    for (int index = 0; index < GCCG_SEGMENTS; index++) {
        const int timeout = index == 3 ? ONE_MILLISECOND : NO_TIMEOUT;
        assert(GccgTxPayload(tx, &all.segments[index], &all.segments[index], timeout) == kGccgStatusOk);
    }

    poll_until_sent();
    assert(last_sent.status_code == kGccgStatusTimeoutExpired);
    assert(last_sent.user_cb_param_ptr == &all.segments[3]);
    assert(GccgConnectionDestroy(tx) == kGccgStatusOk);
}

static void segments_of_sound_alone_arrive_as_one_payload(void) {
    enum { SAMPLES = 960, CHANNELS = 2, SOUND = SAMPLES * CHANNELS * sizeof(int32_t) };
    const char *json =
        "{\"mediaFlow\": {\"mediaElement\": [{\"type\": \"audio\", \"audioAttributes\": {\"totalChannels\": 2}}]}}";
    assert(GccgTxConnectionCreate(json, SOUND, 1, on_sent, sizeof answer, answer, &tx) == kGccgStatusOk);
    assert(GccgRxConnectionCreate(answer, SOUND, on_received, NULL, 0, NULL, &rx) == kGccgStatusOk);

    GccgBufferSegments all;
    assert(GccgRequestTxBufferSegments(tx, &all) == kGccgStatusOk);
    /* They are sent backwards, each filled with its index. */
    for (int index = GCCG_SEGMENTS - 1; index >= 0; index--) {
        memset(all.segments[index].buffer, index, all.segments[index].bytes);
        assert(GccgTxPayload(tx, &all.segments[index], NULL, NO_TIMEOUT) == kGccgStatusOk);
    }

    poll_until_received(GCCG_SEGMENTS);
    const char *bytes = last_received.buffer->buffer;
    assert(last_received.buffer->bytes == SOUND);
    assert(bytes[0] == 0);
    assert(bytes[SOUND / 2] == 4);
    assert(bytes[SOUND - 1] == 7);

    assert(GccgConnectionDestroy(rx) == kGccgStatusOk);
    assert(GccgConnectionDestroy(tx) == kGccgStatusOk);
}

int main(void) {
    assert(GccgInitialize(0, -1) == kGccgStatusOk);
    a_transmitter_needs_sound_json_and_room_for_its_answer();
    const GccgBuffer unsent = the_pool_runs_out_and_a_payload_that_nobody_takes_expires();

    assert(GccgRxConnectionCreate(answer, RECEIVER_BUFFER, on_received, &rx, 0, NULL, &rx) == kGccgStatusOk);
    a_payloads_json_wins_over_the_connections(unsent);
    a_payload_that_is_larger_than_the_receivers_buffer_is_reported();
    a_stale_handle_is_an_error();

    stripes_of_unequal_height_fit_and_each_payload_has_its_own_timeout();
    segments_of_sound_alone_arrive_as_one_payload();
    return 0;
}
