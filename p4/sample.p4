// Says yes to one packet in `every`.
control Sample(out bool is_due, in bit<32> every) {
    register<bit<32>>(1) passed;

    apply {
        @atomic {
            bit<32> count;
            passed.read(count, 0);
            is_due = count + 1 >= every;
            passed.write(0, is_due ? 0 : count + 1);
        }
    }
}
