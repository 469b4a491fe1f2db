/* The implementation of hil.h for a driver that is built for this computer.
 *
 * Each hardware access becomes a request through a pipe to process.py, which owns the virtual time
 * and the pins. A request is five 64-bit integers: its kind and four operands. The class Request
 * in process.py lists the operands of each kind.
 */
#undef main /* The build renames the driver's own main. */
#include <unistd.h>

#include "include/Arduino.h"

/* In the same order as Request in process.py. */
enum {
    DONE, WRITE, READ, RELEASE, PWM, DELAY, CLOCK, MASK,
    I2C_CLOCK, I2C_WRITE, I2C_READ, SPI_FORMAT, SPI_BYTES, FAIL, CHANCE
};

enum {
    MOST_ARGUMENTS = 8, /* As in harness.py. */
    ISR_STATEMENT = -1,
    POLLING = 50,             /* After this many clock reads in a row, it is a waiting loop. */
    MOST_UNITS_OWED = 100000, /* A waiting loop still sends a request this often. */
    MILLISECOND = 1000000
};

/* build.py generates this function from the test's statements. */
void hil_run_statement(long long number, const long long *arguments);

static int requests, replies; /* The two pipes. */

/* The state of a loop that polls the clock. See hil_clock. */
static struct {
    int64_t unit;     /* The clock's unit, in nanoseconds. */
    int64_t polls;    /* The number of reads in a row. */
    int64_t owed;     /* Nanoseconds that have passed here, and not yet in process.py. */
    uint64_t reading; /* The value that the last read returned. */
} waiting;

static long long call[1 + MOST_ARGUMENTS]; /* The running statement's number and arguments. */
static bool has_isr, in_isr, is_masked;
static bool is_output[256], written[256]; /* Each Arduino pin's mode and last level. */

static void put(const void *data, size_t count) {
    while (count) {
        ssize_t done = write(requests, data, count);
        if (done <= 0) _exit(1);
        data = (const char *)data + done;
        count -= done;
    }
}

static void get(void *data, size_t count) {
    while (count) {
        ssize_t done = read(replies, data, count);
        if (done <= 0) _exit(0); /* The test is over. */
        data = (char *)data + done;
        count -= done;
    }
}

static int64_t reply(void) {
    int64_t value;
    get(&value, sizeof value);
    return value;
}

/* Ask whether the test's interrupt handler is due, and run it if so. */
static void offer_interrupt(void) {
    int64_t chance[5] = {CHANCE};
    put(chance, sizeof chance);
    if (!reply()) return;
    in_isr = true;
    hil_run_statement(ISR_STATEMENT, call + 1);
    in_isr = false;
}

static void request(int64_t kind, int64_t a, int64_t b, int64_t c, int64_t d) {
    if (waiting.owed) {
        int64_t delay[5] = {DELAY, waiting.owed};
        put(delay, sizeof delay);
    }
    bool still_polling = kind == CLOCK && a == waiting.unit && !waiting.owed;
    if (!still_polling) waiting.polls = 0;
    waiting.owed = 0;

    bool interruptible = has_isr && !in_isr && !is_masked;
    if (interruptible && kind != DONE && kind != CLOCK) offer_interrupt();

    int64_t words[] = {kind, a, b, c, d};
    put(words, sizeof words);
}

void hil_fail(const char *why) {
    request(FAIL, (int64_t)strlen(why), 0, 0, 0);
    put(why, strlen(why));
    reply();
}

/* In a waiting loop each read returns one unit more than the last, without a request. The time
 * that is owed is sent as one delay when the loop ends. */
uint64_t hil_clock(uint32_t unit_ns) {
    /* A millisecond clock stops while interrupts are masked. */
    bool runs = unit_ns == waiting.unit && (unit_ns < MILLISECOND || !is_masked);
    if (runs && waiting.polls > POLLING && waiting.owed < MOST_UNITS_OWED * (int64_t)unit_ns) {
        waiting.owed += unit_ns;
        return ++waiting.reading;
    }
    request(CLOCK, unit_ns, 0, 0, 0);
    waiting.unit = unit_ns;
    waiting.polls++;
    waiting.reading = (uint64_t)reply();
    return waiting.reading;
}

void hil_pin_write(int pin, int level) { request(WRITE, pin, level != 0, 0, 0); }
int hil_pin_read(int pin) {
    request(READ, pin, 0, 0, 0);
    return (int)reply();
}
void hil_pin_release(int pin) { request(RELEASE, pin, 0, 0, 0); }
void hil_pwm(int pin, uint32_t hertz, uint32_t high, uint32_t period) {
    request(PWM, pin, hertz, high, period);
}
void hil_delay_ns(uint64_t nanoseconds) { request(DELAY, (int64_t)nanoseconds, 0, 0, 0); }
void hil_delay_us(uint32_t microseconds) { hil_delay_ns(microseconds * 1000ULL); }
void hil_delay_ms(uint32_t milliseconds) { hil_delay_ns(milliseconds * 1000000ULL); }
uint32_t hil_micros(void) { return (uint32_t)hil_clock(1000); }
uint32_t hil_millis(void) { return (uint32_t)hil_clock(1000000); }
void hil_i2c_clock(uint32_t hertz) { request(I2C_CLOCK, hertz, 0, 0, 0); }
void hil_spi_format(uint32_t hertz, int mode, bool msb_first) {
    request(SPI_FORMAT, hertz, mode, msb_first, 0);
}

bool hil_mask_interrupts(bool masked) {
    bool before = is_masked;
    request(MASK, masked, 0, 0, 0);
    is_masked = masked;
    return before;
}

bool hil_interrupts_are_masked(void) { return is_masked; }

void hil_require_interrupts(const char *what) {
    char why[200];
    if (!is_masked) return;
    snprintf(why, sizeof why,
             "the driver %s with interrupts masked, which does not work on a board", what);
    hil_fail(why);
}

void hil_sleep_us(uint32_t shortest, uint32_t longest) {
    hil_require_interrupts("sleeps");
    hil_delay_us(atoi(getenv("HIL_SLEEPS_LONG")) ? longest : shortest);
}

bool hil_i2c_write(uint8_t address, const uint8_t *data, size_t count, bool stop) {
    request(I2C_WRITE, address, (int64_t)count, stop, 0);
    put(data, count);
    return reply();
}

bool hil_i2c_read(uint8_t address, uint8_t *data, size_t count) {
    request(I2C_READ, address, (int64_t)count, 0, 0);
    bool acknowledged = reply();
    if (acknowledged) get(data, count);
    return acknowledged;
}

static void spi(const uint8_t *out, uint8_t *in, size_t count, bool selects) {
    request(SPI_BYTES, (int64_t)count, selects, in != NULL, 0);
    put(out, count);
    if (in) get(in, count);
}

void hil_spi_transfer(const uint8_t *out, uint8_t *in, size_t count) { spi(out, in, count, true); }

uint8_t hil_spi_exchange(uint8_t out) {
    uint8_t in;
    spi(&out, &in, 1, false);
    return in;
}

static void update_pin(uint8_t pin) {
    if (is_output[pin]) {
        hil_pin_write(pin, written[pin]);
    } else {
        hil_pin_release(pin);
    }
}

void pinMode(uint8_t pin, uint8_t mode) {
    is_output[pin] = mode == OUTPUT;
    update_pin(pin);
}

void digitalWrite(uint8_t pin, uint8_t level) {
    written[pin] = level;
    update_pin(pin);
}

/* Before any C++ constructor, which may already use the pins. */
__attribute__((constructor(101))) static void find_pipes(void) {
    requests = atoi(getenv("HIL_REQUESTS"));
    replies = atoi(getenv("HIL_REPLIES"));
    has_isr = atoi(getenv("HIL_ISR"));
}

int main(void) {
    for (;;) {
        request(DONE, 0, 0, 0, 0);
        get(call, sizeof call);
        hil_run_statement(call[0], call + 1);
    }
}
