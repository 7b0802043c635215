// Clocks a verilated modem, and plays the host's UART bit by bit. simulated.py calls it.
#include <cstdint>
#include <deque>

#include "Vtop.h"
#include "verilated.h"

double sc_time_stamp() { return 0; }

struct Line {
    VerilatedContext context;
    Vtop top{&context};
    std::deque<bool> levels;  // the levels still to be driven on rx, one per clock cycle
    int age = -1;             // cycles since a start bit on tx
    unsigned bits = 0;

    void tick() {
        top.aclk = 0;
        top.eval();
        top.aclk = 1;
        top.eval();
    }
};

extern "C" {

Line* line_open() {
    Line* line = new Line;
    line->top.rx = 1;
    line->top.aresetn = 0;
    for (int clock = 0; clock < 3; clock++) line->tick();
    line->top.aresetn = 1;
    return line;
}

void line_close(Line* line) {
    line->top.final();
    delete line;
}

int line_leds(Line* line) { return line->top.leds; }

// Queues `count` bytes for the modem and runs `clocks` cycles. Returns how many bytes came out.
int line_run(Line* line, const uint8_t* in, int count, uint8_t* out, int clocks) {
    for (int index = 0; index < count; index++)
        for (int bit = 0; bit < 10; bit++)
            line->levels.insert(line->levels.end(), DIVISOR, (0x200 | in[index] << 1) >> bit & 1);
    int received = 0;
    while (clocks--) {
        line->top.rx = line->levels.empty() || line->levels.front();
        if (!line->levels.empty()) line->levels.pop_front();
        line->tick();
        if (line->age < 0 && line->top.tx) continue;
        if (++line->age % DIVISOR != DIVISOR / 2) continue;
        line->bits = line->bits >> 1 | line->top.tx << 9;
        if (line->age / DIVISOR == 9) {
            if (line->top.tx) out[received++] = line->bits >> 1;
            line->age = -1;
        }
    }
    return received;
}
}
