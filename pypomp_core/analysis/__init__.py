"""What is built on the methods: searches, profiles, designs, intervals and benchmarks."""
