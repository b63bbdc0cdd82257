// A yosys techmap that spells out every extension and truncation which Verilog would do silently.
// It changes no logic, and leaves a linter nothing to say about widths.

(* techmap_celltype = "$add $sub $and $or $xor $xnor $eq $ne $lt $le $gt $ge" *)
module even_binary (A, B, Y);
    parameter _TECHMAP_CELLTYPE_ = "";
    parameter A_SIGNED = 0, B_SIGNED = 0, A_WIDTH = 1, B_WIDTH = 1, Y_WIDTH = 1;
    input [A_WIDTH-1:0] A;
    input [B_WIDTH-1:0] B;
    output [Y_WIDTH-1:0] Y;
    localparam T = _TECHMAP_CELLTYPE_;
    localparam COMPARES = T == "$eq" || T == "$ne" || T == "$lt" || T == "$le" || T == "$gt" || T == "$ge";
    localparam W = !COMPARES ? Y_WIDTH : A_WIDTH > B_WIDTH ? A_WIDTH : B_WIDTH;
    wire _TECHMAP_FAIL_ = A_WIDTH == W && B_WIDTH == W;
    wire [W-1:0] a, b;
    generate
        if (!A_WIDTH) assign a = 0;
        else if (A_SIGNED && B_SIGNED) assign a = $signed(A);
        else assign a = A;
        if (!B_WIDTH) assign b = 0;
        else if (A_SIGNED && B_SIGNED) assign b = $signed(B);
        else assign b = B;
    endgenerate
    (* techmap_chtype = T *)
    _TECHMAP_PLACEHOLDER_ #(.A_SIGNED(A_SIGNED), .B_SIGNED(B_SIGNED), .A_WIDTH(W), .B_WIDTH(W), .Y_WIDTH(Y_WIDTH))
        _TECHMAP_REPLACE_ (.A(a), .B(b), .Y(Y));
endmodule

(* techmap_celltype = "$shl $sshl $shr $sshr" *)
module even_shift (A, B, Y);
    parameter _TECHMAP_CELLTYPE_ = "";
    parameter A_SIGNED = 0, B_SIGNED = 0, A_WIDTH = 1, B_WIDTH = 1, Y_WIDTH = 1;
    input [A_WIDTH-1:0] A;
    input [B_WIDTH-1:0] B;
    output [Y_WIDTH-1:0] Y;
    localparam W = A_WIDTH > Y_WIDTH ? A_WIDTH : Y_WIDTH;
    wire _TECHMAP_FAIL_ = A_WIDTH == Y_WIDTH;
    wire [W-1:0] a, y;
    generate
        if (!A_WIDTH) assign a = 0;
        else if (A_SIGNED) assign a = $signed(A);
        else assign a = A;
    endgenerate
    (* techmap_chtype = _TECHMAP_CELLTYPE_ *)
    _TECHMAP_PLACEHOLDER_ #(.A_SIGNED(A_SIGNED), .B_SIGNED(B_SIGNED), .A_WIDTH(W), .B_WIDTH(B_WIDTH), .Y_WIDTH(W))
        _TECHMAP_REPLACE_ (.A(a), .B(B), .Y(y));
    assign Y = y[Y_WIDTH-1:0];
endmodule

(* techmap_celltype = "$not $neg" *)
module even_unary (A, Y);
    parameter _TECHMAP_CELLTYPE_ = "";
    parameter A_SIGNED = 0, A_WIDTH = 1, Y_WIDTH = 1;
    input [A_WIDTH-1:0] A;
    output [Y_WIDTH-1:0] Y;
    wire _TECHMAP_FAIL_ = A_WIDTH == Y_WIDTH;
    wire [Y_WIDTH-1:0] a;
    generate
        if (!A_WIDTH) assign a = 0;
        else if (A_SIGNED) assign a = $signed(A);
        else assign a = A;
    endgenerate
    (* techmap_chtype = _TECHMAP_CELLTYPE_ *)
    _TECHMAP_PLACEHOLDER_ #(.A_SIGNED(A_SIGNED), .A_WIDTH(Y_WIDTH), .Y_WIDTH(Y_WIDTH))
        _TECHMAP_REPLACE_ (.A(a), .Y(Y));
endmodule

(* techmap_celltype = "$logic_not" *)
module even_logic_not (A, Y);
    parameter A_SIGNED = 0, A_WIDTH = 1, Y_WIDTH = 1;
    input [A_WIDTH-1:0] A;
    output [Y_WIDTH-1:0] Y;
    wire _TECHMAP_FAIL_ = A_WIDTH <= 1;
    assign Y = A == {A_WIDTH{1'b0}};
endmodule
