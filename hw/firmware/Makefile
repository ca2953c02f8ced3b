# Needs gcc-avr and avr-libc, and avrdude to flash. A Nano with the old bootloader needs BAUD=57600.
PORT ?= /dev/ttyUSB0
BAUD ?= 115200
OUT ?= build

$(OUT)/trigger.hex: $(OUT)/trigger.elf
	avr-objcopy -O ihex -R .eeprom "$<" "$@"

$(OUT)/trigger.elf: trigger.c
	mkdir -p "$(OUT)"
	avr-gcc -mmcu=atmega328p -std=gnu11 -Os -Wall -Wextra -Werror -o "$@" "$<"

.PHONY: flash
flash: $(OUT)/trigger.hex
	avrdude -p atmega328p -c arduino -P "$(PORT)" -b $(BAUD) -U "flash:w:$<:i"
