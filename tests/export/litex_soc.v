// Through the bus of litex_soc.py's SoC: reads MAGIC, loads writes.hex and starts. Then checks
// the first vectors on its streams.
module bench;
  localparam BASE = 32'h8000_0000, SAMPLES = 48;
  reg clock = 0, busy = 0, writing = 0, streaming = 0;
  reg [31:0] address = 0, data = 0, answer, offset, word;
  reg [31:0] inputs [0:SAMPLES-1], outputs [0:SAMPLES-1];
  wire [31:0] read;
  wire [32:0] received;
  wire ack, taken;
  integer sent = 0, checked = 0, file, n;
  always #5 clock = !clock;

  soc soc (
    .sys_clk(clock), .sent({streaming && sent < SAMPLES, inputs[sent % SAMPLES]}), .taken(taken),
    .received(received), .bus_adr(address[31:2]), .bus_dat_w(data), .bus_dat_r(read),
    .bus_sel(4'hf), .bus_cyc(busy), .bus_stb(busy), .bus_ack(ack), .bus_we(writing),
    .bus_cti(3'd0), .bus_bte(2'd0)
  );

  task access(input is_write, input [31:0] at, input [31:0] value);
    begin
      @(posedge clock) {busy, writing, address, data} <= {1'b1, is_write, BASE + at, value};
      @(posedge clock) while (ack !== 1'b1) @(posedge clock);
      answer = read;
      busy <= 0;
    end
  endtask

  always @(posedge clock) if (streaming) begin
    sent <= sent + taken;
    checked <= checked + received[32];
    if (received[32] && received[31:0] !== outputs[checked]) $fatal(1, "sample %0d", checked);
  end

  initial begin
    file = $fopen("inputs.hex", "r");
    for (n = 0; n < SAMPLES; n = n + 1) if ($fscanf(file, "%h", word)) inputs[n] = word;
    file = $fopen("outputs.hex", "r");
    for (n = 0; n < SAMPLES; n = n + 1) if ($fscanf(file, "%h", word)) outputs[n] = word;
    repeat (4) @(posedge clock);
    access(0, 0, 0);
    if (answer !== "EDAF") $fatal(1, "MAGIC is %h", answer);
    file = $fopen("writes.hex", "r");
    while ($fscanf(file, "%h %h", offset, word) == 2) access(1, offset, word);
    access(0, 'h0c, 0);
    if (answer !== 2) $fatal(1, "STATUS is %h, and not just stopped", answer);
    access(1, 'h44, 0);
    streaming <= 1;
    wait (checked == SAMPLES) $display("PASSED");
    $finish;
  end
  initial #400_000 $fatal(1, "it hangs");
endmodule
