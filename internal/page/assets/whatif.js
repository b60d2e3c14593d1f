function drawWhatIf() {}
