/* Runs the firmware in simavr at the speed of real time, with its serial port on a pty.
 * Prints the pty's name, then "LEVEL CYCLE HOST_SECONDS" for each edge on D9.
 * On standard input, 'd' and 'u' move the button, and 'r' resets the board.
 * Each key lasts about 0.25 to 1 ms of the board's time, however busy the host is.
 */
#define _GNU_SOURCE
#include <avr_extint.h>
#include <avr_ioport.h>
#include <avr_uart.h>
#include <fcntl.h>
#include <sim_avr.h>
#include <sim_elf.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

static avr_t *avr;
static int pty, uart_ready = 1;
static double started_s;

static double now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) {
    unsigned char byte = value;
    if (write(pty, &byte, 1) < 0) return; /* nobody is listening */
}

static void on_flow(avr_irq_t *irq, uint32_t value, void *ready) { uart_ready = ready != NULL; }

static void on_edge(avr_irq_t *irq, uint32_t value, void *unused) {
    static uint32_t level;
    if ((value & 1) == level) return;
    level = value & 1;
    printf("%u %llu %.6f\n", level, (unsigned long long)avr->cycle, started_s + avr->cycle / 16e6);
}

static void quiet(avr_t *board, const int level, const char *format, va_list arguments) {}

static void skip_sleep(avr_t *board, avr_cycle_count_t cycles) {} /* main keeps the time */

int main(int count, char **arguments) {
    static elf_firmware_t firmware;
    avr_global_logger_set(quiet);
    if (count != 2 || elf_read_firmware(arguments[1], &firmware)) return 1;
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr->sleep = skip_sleep;
    firmware.frequency = 16000000;
    avr_load_firmware(avr, &firmware);

    struct termios raw;
    pty = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
    if (pty < 0 || grantpt(pty) || unlockpt(pty) || tcgetattr(pty, &raw)) return 1;
    cfmakeraw(&raw);
    tcsetattr(pty, TCSANOW, &raw);
    fcntl(0, F_SETFL, O_NONBLOCK);
    setvbuf(stdout, NULL, _IOLBF, 0);
    printf("pty %s\n", ptsname(pty));

    uint32_t no_flags = 0;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), 0);
    avr_irq_register_notify(uart + UART_IRQ_OUTPUT, on_byte, NULL);
    avr_irq_register_notify(uart + UART_IRQ_OUT_XON, on_flow, avr);
    avr_irq_register_notify(uart + UART_IRQ_OUT_XOFF, on_flow, NULL);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), 1), on_edge, NULL);
    avr_irq_t *button = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('D'), 2);
    avr_raise_irq(button, 1);
    /* D2 is also INT0, which simavr would poll at every cycle while low, and so fall behind real time. */
    avr_extint_set_strict_lvl_trig(avr, 0, 0);

    started_s = now_s();
    for (;;) {
        for (avr_cycle_count_t until = avr->cycle + 4000; avr->cycle < until;)
            if (avr_run(avr) == cpu_Crashed) return 1;
        unsigned char byte;
        int got = read(0, &byte, 1);
        if (got == 0) return 0;
        if (got == 1 && byte == 'r') avr_reset(avr);
        if (got == 1) avr_raise_irq(button, byte != 'd');
        double ahead_s = started_s + avr->cycle / 16e6 - now_s();
        if (ahead_s < -0.001) continue; /* the serial line waits until the board has caught up with the host */
        if (ahead_s > 0) usleep(ahead_s * 1e6);
        while (uart_ready && read(pty, &byte, 1) == 1) avr_raise_irq(uart + UART_IRQ_INPUT, byte);
    }
}
