/* libgccg: the GCCG transport API of VSF TR-11 section 8. Its names and layouts are those of the VSF's header
 * (github.com/vsf-tv/gccg-api), so a program built with either links against it. docs/api.md has the JSON and the
 * layout of a buffer. Every function may be called from any thread, and from a callback. */
#ifndef GCCG_TRANSPORT_API_H
#define GCCG_TRANSPORT_API_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    kGccgStatusOk = 0,
    kGccgStatusTimeoutExpired = 1,
    kGccgStatusInvalidParameter = 2,
    kGccgStatusBufferToSmall = 3,
    kGccgStatusError = 4
} GccgReturnStatus;

/* TAI. */
typedef struct GccgTimestamp {
    uint32_t seconds;
    uint32_t nanoseconds;
} GccgTimestamp;

typedef void *GccgConnectionHandle;
typedef uint32_t GccgBufferHandle;

typedef struct GccgBuffer {
    void *buffer; /* A receiver may write to it too; that changes nothing for the sender or for others. */
    uint32_t bytes; /* A sender lowers it to the length of its payload. */
    uint32_t is_segment;
    uint32_t segment_index;
    GccgTimestamp origination_timestamp; /* The frame's COT. Zero lets a transmitter count the frames. */
    GccgConnectionHandle connection_handle;
    GccgBufferHandle buffer_handle;
    char *payload_json_str; /* A sender may set it; it is read before GccgTxPayload returns. */
} GccgBuffer;

#define GCCG_SEGMENTS (8)

typedef struct GccgBufferSegments {
    GccgBuffer segments[GCCG_SEGMENTS];
} GccgBufferSegments;

typedef struct {
    GccgReturnStatus status_code;
    GccgConnectionHandle connection_handle;
    void *user_cb_param_ptr;
} GccgTxCbData;

typedef struct {
    GccgReturnStatus status_code;
    const char *payload_json_str; /* This and the buffer are null unless the status is Ok. */
    const GccgBuffer *buffer;     /* Both stay valid until it is freed or the connection is destroyed. */
    void *user_cb_param_ptr;
} GccgRxCbData;

/* Callbacks come one at a time, for all connections together. */
typedef void (*GccgTxCallback)(const GccgTxCbData *data);
typedef void (*GccgRxCallback)(const GccgRxCbData *data);

/* Call first. With a thread count of 0 the library starts no thread, and works only inside the calls below. With any
 * other it starts one, at the caller's priority. */
GccgReturnStatus GccgInitialize(int maximum_thread_count, int maximum_thread_priority);

/* `answer` gets the connection JSON with the transport parameters in use and the egress latency; it may be null. */
GccgReturnStatus GccgTxConnectionCreate(const char *connection_json, uint64_t buffer_bytes, uint32_t buffer_count,
                                        GccgTxCallback callback, int answer_bytes, char *answer,
                                        GccgConnectionHandle *handle);

/* A payload larger than `buffer_bytes` is reported to the callback as kGccgStatusBufferToSmall. */
GccgReturnStatus GccgRxConnectionCreate(const char *connection_json, uint64_t buffer_bytes, GccgRxCallback callback,
                                        void *user, int answer_bytes, char *answer, GccgConnectionHandle *handle);

/* A transmitter first gives its receivers what is queued. No callback comes after this returns. */
GccgReturnStatus GccgConnectionDestroy(GccgConnectionHandle handle);

/* When the pool is empty these give kGccgStatusError and a null `buffer`. Segments are consecutive parts of one
 * buffer, and add up to it: each has a stripe of the picture, and the first also has the sound and ancillary data.
 * All eight get the timestamp of the first that is sent. */
GccgReturnStatus GccgRequestTxBuffer(GccgConnectionHandle handle, GccgBuffer *buffer);
GccgReturnStatus GccgRequestTxBufferSegments(GccgConnectionHandle handle, GccgBufferSegments *segments);

/* Queues a buffer, which must not be touched again. The callback tells when a receiver has been given all of it, or
 * that none had in time. One that a receiver has begun to take can't be withdrawn.
 * It doesn't leave before its LAT, and its timeout counts from then. A negative timeout never expires.
 * A buffer that is refused stays the caller's. */
GccgReturnStatus GccgTxPayload(GccgConnectionHandle handle, const GccgBuffer *buffer, void *user,
                               int timeout_microseconds);

GccgReturnStatus GccgRxFreeBuffer(const GccgBuffer *buffer);

/* Does what can be done at once, and makes the callbacks that are due. */
GccgReturnStatus GccgEventLoopPoll(GccgConnectionHandle handle);

/* Not in the VSF's header: why this thread's last call, or the callback that it is in, failed. */
const char *GccgLastError(void);

#ifdef __cplusplus
}
#endif

#endif
