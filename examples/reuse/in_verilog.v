// An exported core in a Verilog design. From this folder:
//
//   linegate export frame-fifo --width 64 -o rtl
//   iverilog -o top in_verilog.v rtl/linegate_frame_fifo.v && vvp top

module top;
  reg clk = 0, rst = 1;
  always #2 clk = ~clk;

  // Three frames of 20 bytes, each in three beats. The second turns out bad on its last.
  reg [7:0] frame = 0, beat = 0;
  wire last = beat == 2, bad = last && frame == 1, valid = !rst && frame < 3;
  wire ready;
  always @(posedge clk)
    if (valid && ready) {frame, beat} <= last ? {frame + 8'd1, 8'd0} : {frame, beat + 8'd1};

  wire [63:0] out_data;
  wire [7:0] out_keep, out_port;
  wire out_valid, out_last, dropped;

  linegate_frame_fifo fifo (
    .clk(clk),
    .rst(rst),
    .s_axis_tdata({48'd0, frame, beat}),
    .s_axis_tkeep(last ? 8'h0f : 8'hff),
    .s_axis_tlast(last),
    .s_axis_tid(8'd5),            // The port.
    .s_axis_tuser({64'd0, bad}),  // The timestamp and the error flag.
    .s_axis_tvalid(valid),
    .s_axis_tready(ready),
    .m_axis_tdata(out_data),
    .m_axis_tkeep(out_keep),
    .m_axis_tlast(out_last),
    .m_axis_tdest(out_port),
    .m_axis_tuser(),
    .m_axis_tvalid(out_valid),
    .m_axis_tready(1'b1),
    .dropped_error(dropped),
    .dropped_overflow()
  );

  always @(posedge clk) begin
    if (out_valid && out_last)
      $display("frame %0d, port %0d, last keep %h", out_data[15:8], out_port, out_keep);
    if (dropped) $display("dropped a frame");
  end

  initial begin
    repeat (2) @(posedge clk);
    rst <= 0;
    repeat (40) @(posedge clk);
    $finish(0);
  end
endmodule
