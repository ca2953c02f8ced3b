/* The trigger box, for an ATmega328P at 16 MHz. docs/rig.md gives the wiring and the protocol.
 *
 * Timer1 makes the pulses on D9 (PB1) in hardware, so nothing that this program does can move an edge.
 * The pin rises at the compare match and falls as the timer wraps; the match also counts the pulse.
 */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <util/atomic.h>
#include <util/crc16.h>

#define PREFIX "T1," /* the protocol's version */
#define LINE_BYTES 96
#define PRESSES_KEPT 16
#define RELEASE_MS 30 /* for which the button must stay up before it can be pressed again */
#define PRESS_MS 3    /* for which it must stay down, so that a spike is no press */

enum { ACCEPTED, BAD_COMMAND, BAD_TIMING };

static volatile uint32_t pulses, presses, pulses_at_press[PRESSES_KEPT];
static volatile uint8_t inbox[128], inbox_head, inbox_tail;
static uint16_t prescaler, period_ticks, rise_tick;
static bool running;

ISR(TIMER1_COMPA_vect) { pulses++; }

ISR(USART_RX_vect) {
    uint8_t byte = UDR0, next = (inbox_head + 1) % sizeof inbox;
    if (next != inbox_tail) {
        inbox[inbox_head] = byte;
        inbox_head = next;
    }
}

/* Every millisecond: the button on D2 (PD2). */
ISR(TIMER0_COMPA_vect) {
    static bool held;
    static uint8_t changed_ms;
    static uint32_t pulses_at_edge;
    bool down = !(PIND & _BV(PD2));
    if (down == held) {
        changed_ms = 0;
        return;
    }
    if (changed_ms++ == 0) pulses_at_edge = pulses;
    if (changed_ms < (down ? PRESS_MS : RELEASE_MS)) return;
    held = down;
    changed_ms = 0;
    if (down) pulses_at_press[presses++ % PRESSES_KEPT] = pulses_at_edge;
}

static void stop(void) {
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        TCCR1B = 0;
        /* Force the output's latch low, or a stop in mid-pulse would start the next run with an edge. */
        TCCR1A = _BV(COM1A1);
        TCCR1C = _BV(FOC1A);
        TCCR1A = 0;
        PORTB &= ~(_BV(PB1) | _BV(PB5));
        running = false;
    } /* a pulse that had just begun is counted here, by its pending interrupt */
}

static uint8_t start(uint32_t period_us, uint32_t width_us) {
    if (period_us < 1000 || period_us > 1000000 || width_us < 20 || width_us > period_us / 2) return BAD_TIMING;
    stop();
    uint8_t clock_bits = period_us < 32768 ? _BV(CS11) : period_us < 262000 ? _BV(CS11) | _BV(CS10) : _BV(CS12);
    prescaler = clock_bits == _BV(CS11) ? 8 : clock_bits == _BV(CS12) ? 256 : 64;
    period_ticks = (period_us * 16 + prescaler / 2) / prescaler;
    rise_tick = period_ticks - 1 - (width_us * 16 + prescaler / 2) / prescaler;
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        /* OCR1A is written in normal mode, where it is not double-buffered. */
        OCR1A = rise_tick;
        TCNT1 = 0;
        TCCR1A = _BV(COM1A1) | _BV(COM1A0) | _BV(WGM11);
        TCCR1B = _BV(WGM13) | _BV(WGM12);
        ICR1 = period_ticks - 1;
        TIFR1 = _BV(OCF1A);
        pulses = 0;
        running = true;
        TCCR1B |= clock_bits;
    }
    PORTB |= _BV(PB5); /* the board's LED */
    return ACCEPTED;
}

static uint16_t checksum(const char *text) {
    uint16_t crc = 0xFFFF;
    while (*text) crc = _crc_xmodem_update(crc, *text++);
    return crc;
}

static void send(const char *text) {
    while (*text) {
        loop_until_bit_is_set(UCSR0A, UDRE0);
        UDR0 = *text++;
    }
}

static void reply(uint32_t sequence, uint8_t error, uint32_t press) {
    uint32_t count, pressed, press_count;
    uint16_t tick;
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        /* The flag is read on both sides of the timer, so that count and tick describe one instant. */
        bool pending = TIFR1 & _BV(OCF1A);
        tick = TCNT1;
        if (!pending && (TIFR1 & _BV(OCF1A))) {
            pending = true;
            tick = TCNT1;
        }
        count = pulses + pending;
        pressed = presses;
        press_count = press < presses && presses - press <= PRESSES_KEPT ? pulses_at_press[press % PRESSES_KEPT] : 0;
    }
    /* The match takes effect on the tick after rise_tick. */
    uint32_t since_rise = running ? ((uint32_t)tick + period_ticks - rise_tick - 1) % period_ticks : 0;
    uint32_t tick_ns = (uint32_t)prescaler * 125 / 2;
    uint32_t fields[] = {sequence, error, running, count, since_rise * tick_ns, period_ticks * tick_ns, pressed, press_count};
    char line[LINE_BYTES + 8] = PREFIX "R", digits[5];
    for (uint8_t i = 0; i < sizeof fields / sizeof *fields; i++) {
        strcat(line, ",");
        ultoa(fields[i], line + strlen(line), 10);
    }
    send("$");
    send(line);
    send("*");
    send(utoa(checksum(line), digits, 16));
    send("\n");
}

/* A line with a wrong checksum gets no answer; the host asks again. */
static void obey(char *line) {
    char *end, *star = strchr(line, '*');
    if (!star) return;
    *star = 0;
    if (strtoul(star + 1, &end, 16) != checksum(line) || end == star + 1 || *end) return;
    uint32_t arguments[3] = {0};
    char command = 0;
    if (!strncmp(line, PREFIX, strlen(PREFIX)) && line[strlen(PREFIX)]) {
        command = line[strlen(PREFIX)];
        end = line + strlen(PREFIX) + 1;
        for (uint8_t i = 0; i < 3 && *end == ','; i++) arguments[i] = strtoul(end + 1, &end, 10);
    }
    uint8_t error = ACCEPTED;
    if (command == 'S') error = start(arguments[1], arguments[2]);
    else if (command == 'X') stop();
    else if (command != 'Q') error = BAD_COMMAND;
    reply(arguments[0], error, arguments[1]);
}

/* Idle mode leaves the timers and the serial port running, and any interrupt ends it. */
static void doze(void) {
    cli();
    if (inbox_tail == inbox_head) {
        sei(); /* takes effect after the next instruction, so no byte slips in before the sleep */
        sleep_cpu();
    }
    sei();
}

int main(void) {
    DDRB = _BV(PB1) | _BV(PB5);
    PORTD = _BV(PD2);
    UCSR0A = _BV(U2X0);
    UBRR0 = 16; /* 115200 baud */
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);
    TCCR0A = _BV(WGM01);
    TCCR0B = _BV(CS01) | _BV(CS00);
    OCR0A = 249;
    TIMSK0 = _BV(OCIE0A);
    TIMSK1 = _BV(OCIE1A);
    set_sleep_mode(SLEEP_MODE_IDLE);
    sleep_enable();
    sei();

    char line[LINE_BYTES];
    uint8_t length = 0;
    for (;;) {
        while (inbox_tail == inbox_head) doze();
        char byte = inbox[inbox_tail];
        inbox_tail = (inbox_tail + 1) % sizeof inbox;
        if (byte == '$') {
            length = 0;
        } else if (byte == '\n' || byte == '\r') {
            line[length] = 0;
            obey(line);
            length = 0;
        } else if (length < LINE_BYTES - 1) {
            line[length++] = byte;
        }
    }
}
