package Motor;
