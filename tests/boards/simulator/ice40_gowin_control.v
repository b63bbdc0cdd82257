// Every kind of cell that the iCE40's and the GW2A's decoders model, on few pins.
// `r` is the last eight cycles' inputs. A word is shown as its parity under a random mask.
module top(input clk, input [7:0] i, output [23:0] o, output reg pll = 0);
    reg [63:0] r = 0;
    always @(posedge clk) r <= {r[55:0], i};
    wire [35:0] mask = r[63:28];

    assign o[0] = (i[0] & r[9] | i[1] & ~r[3]) ^ (r[17] ? i[2] : r[20] & ~i[3]);
    reg [19:0] sum = 0;
    always @(posedge clk) sum <= r[0] ? sum + r[20:1] : sum - r[40:21];
    assign o[1] = ^(sum & mask);
    assign o[2] = r[11:0] < r[23:12];
    wire [11:0] from_one = r[11:0] + r[23:12] + 1;
    assign o[3] = ^(from_one & mask);

    reg cleared = 0, set = 1, cleared_at_once = 0, set_at_once = 1, falling = 0;
    wire at_once = i[5];
    always @(posedge clk) if (r[1]) cleared <= 0; else if (r[2]) cleared <= r[3];
    always @(posedge clk) if (r[4]) set <= r[5] ? 1 : r[6];
    always @(posedge clk, posedge at_once) if (at_once) cleared_at_once <= 0; else cleared_at_once <= r[7];
    always @(posedge clk, posedge at_once) if (at_once) set_at_once <= 1; else if (r[9]) set_at_once <= r[8];
    always @(negedge clk) falling <= i[6];
    assign o[8:4] = {cleared, set, cleared_at_once, set_at_once, falling};

    wire fast;
    always @(posedge fast) pll <= ~pll;

`ifdef ICE40
    two_port #(8, 16, 1) words (clk, r, o[9]);
    two_port #(9, 8, 8) bytes (clk, r, o[10]);
    two_port #(10, 4, 4) nibbles (clk, r, o[11]);
    two_port #(11, 2, 2) pairs (clk, r, o[12]);

    wire [31:0] registered, plain;
    SB_MAC16 #(
        .A_REG(1), .B_REG(1), .A_SIGNED(1), .B_SIGNED(0), .PIPELINE_16x16_MULT_REG2(1),
        .TOPOUTPUT_SELECT(3), .BOTOUTPUT_SELECT(3)
    ) first (
        .CLK(clk), .CE(r[40] | r[41]), .A(r[15:0]), .B(r[31:16]), .AHOLD(r[42]), .BHOLD(r[43]),
        .IRSTTOP(top_reset), .IRSTBOT(bottom_reset), .O(registered)
    );
    SB_MAC16 #(.B_SIGNED(1), .TOPOUTPUT_SELECT(3), .BOTOUTPUT_SELECT(3)) second (
        .A(r[15:0]), .B(r[31:16]), .O(plain)
    );
    reg top_reset = 0, bottom_reset = 0, started = 0, cleared_once = 0;
    always @(negedge clk) {top_reset, bottom_reset} <= {&r[46:44], &r[49:47]} | {2{~started}};
    always @(negedge clk) {started, cleared_once} <= {1'b1, started};
    assign o[13] = cleared_once & ^(registered & mask);
    assign o[14] = ^(plain & mask);

    // Sixteen scattered words are filled before any is read, since the others are unknown.
    reg [4:0] filled = 0;
    reg was_read = 0;
    wire [3:0] row = filled[4] ? r[3:0] : filled[3:0];
    wire writing = ~filled[4] | r[4], selected = ~filled[4] | r[5] | r[6];
    wire [15:0] large_word;
    SB_SPRAM256KA large_ram (
        .CLOCK(clk), .ADDRESS({row[3], 2'b01, row[2], 7'b0110010, row[1], 1'b1, row[0]}),
        .DATAIN(r[23:8]), .MASKWREN(filled[4] ? r[27:24] : 4'hf), .WREN(writing),
        .CHIPSELECT(selected), .STANDBY(1'b0), .SLEEP(1'b0), .POWEROFF(1'b1), .DATAOUT(large_word)
    );
    always @(posedge clk) if (!filled[4]) filled <= filled + 1;
    always @(posedge clk) if (selected) was_read <= ~writing;
    assign o[15] = was_read & ^(large_word & mask);
    assign o[23:16] = 8'b01010101;

`ifdef SYNTHESIS
    SB_PLL40_CORE #(
        .FEEDBACK_PATH("SIMPLE"), .DIVR(1), .DIVF(55), .DIVQ(4), .FILTER_RANGE(1)
    ) clocks (.REFERENCECLK(clk), .RESETB(1'b1), .BYPASS(1'b0), .PLLOUTGLOBAL(fast));
`endif
`else
    two_port #(9, 36, 9) longs (clk, r, o[9]);
    two_port #(10, 18, 9) words (clk, r, o[10]);
    two_port #(11, 9, 9) bytes (clk, r, o[11]);
    two_port #(12, 4, 4) nibbles (clk, r, o[12]);
    two_port #(13, 2, 2) pairs (clk, r, o[13]);
    one_port #(14, 1, "OLD") bits (clk, r, o[14]);
    one_port #(9, 36, "NEW") through (clk, r, o[15]);
    one_port #(10, 18, "HELD") holding (clk, r, o[16]);

    wire signed [35:0] signed_product = $signed(r[17:0]) * $signed(r[35:18]);
    wire [35:0] unsigned_product = r[19:2] * r[39:22];
    assign o[17] = ^(signed_product & mask);
    assign o[18] = ^(unsigned_product & mask);

    (* ram_style = "distributed" *) reg [3:0] in_luts [0:15];
    initial $readmemh("contents.hex", in_luts);
    always @(posedge clk) if (r[0]) in_luts[r[4:1]] <= r[8:5];
    assign o[19] = ^(in_luts[r[12:9]] & mask);
    assign o[23:21] = 3'b010;

    wire [35:0] late_product;
    assign o[20] = ^(late_product & mask);
`ifndef SYNTHESIS
    reg signed [35:0] stages [0:2];
    initial {stages[0], stages[1], stages[2]} = 0;
    always @(posedge clk) stages[0] <= $signed(r[20:3]) * $signed(r[41:24]);
    always @(posedge clk) {stages[2], stages[1]} <= {stages[1], stages[0]};
    assign late_product = stages[2];
`else
    MULT18X18 #(
        .AREG(1'b1), .BREG(1'b1), .PIPE_REG(1'b1), .OUT_REG(1'b1), .MULT_RESET_MODE("SYNC")
    ) registered (
        .A(r[20:3]), .B(r[41:24]), .SIA(18'b0), .SIB(18'b0), .ASIGN(1'b1), .BSIGN(1'b1),
        .ASEL(1'b0), .BSEL(1'b0), .CLK(clk), .CE(1'b1), .RESET(1'b0), .DOUT(late_product)
    );
    rPLL #(
        .DEVICE("GW2A-18C"), .FCLKIN("25"), .IDIV_SEL(3), .FBDIV_SEL(6), .ODIV_SEL(16)
    ) clocks (.CLKIN(clk), .CLKOUT(fast), .RESET(1'b0), .RESET_P(1'b0));
`endif
`endif
endmodule

// Half of the addresses fall on eight rows, so that reads meet earlier writes.
`define ADDRESS(at) (r[at +: BITS] & (r[at + 14] ? -1 : 1 << BITS - 1 | 'h21))

// One port writes, BYTE bits to an enable, or else the other reads.
module two_port #(parameter BITS = 8, WIDTH = 16, BYTE = 1) (input clk, input [63:0] r, output shown);
    (* ram_style = "block", no_rw_check *) reg [WIDTH-1:0] rows [0:(1 << BITS) - 1];
    initial $readmemh("contents.hex", rows);
    reg [WIDTH-1:0] word;
    reg was_read = 0;
    wire [BITS-1:0] write_at = `ADDRESS(0), read_at = `ADDRESS(16);
    integer n;
    always @(posedge clk) begin
        for (n = 0; n < WIDTH / BYTE; n = n + 1)
            if (r[15] && r[32 + n]) rows[write_at][n * BYTE +: BYTE] <= r[20 + n * BYTE +: BYTE];
        if (!r[15]) {was_read, word} <= {1'b1, rows[read_at]};
    end
    assign shown = was_read & ^(word & r[63:28]);
endmodule

// While it writes, it reads the OLD word, the NEW one, or none.
module one_port #(parameter BITS = 8, WIDTH = 16, READS = "OLD") (input clk, input [63:0] r, output shown);
    (* ram_style = "block" *) reg [WIDTH-1:0] rows [0:(1 << BITS) - 1];
    initial $readmemh("contents.hex", rows);
    reg [WIDTH-1:0] word = 0;
    wire [BITS-1:0] at = `ADDRESS(0);
    wire [WIDTH-1:0] data = r[20 +: WIDTH];
    always @(posedge clk) if (r[16] | r[17]) begin
        if (r[15]) rows[at] <= data;
        if (!r[15] || READS == "OLD") word <= rows[at];
        else if (READS == "NEW") word <= data;
    end
    assign shown = ^(word & r[63:28]);
endmodule
